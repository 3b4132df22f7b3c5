"""The one table reader, through which every command reads its tables."""
