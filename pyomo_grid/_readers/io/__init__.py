"""Files, sheets, numbers and dates, whatever they describe."""
