"""The blocks joined into one program, which Python runs and the C export prints, and its trial on the fitted plant."""
