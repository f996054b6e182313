"""Tables as people keep them: reading and writing CSV and XLSX files, and the trials in them."""
