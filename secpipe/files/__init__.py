"""Text, workbooks, .mat and .npz files as plain columns. `formats.open_tables` is the entry."""
