"""OpenDSS models: the script is checked here, and OpenDSS runs it in a process of its own."""
