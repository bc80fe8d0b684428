"""Reading and writing the files and objects that users bring."""
