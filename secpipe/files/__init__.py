"""Text, workbooks, .mat and .npz files as plain columns. Knows nothing of radios."""
