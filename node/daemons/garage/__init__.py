"""The live garage within the node: its devices, its stays, and their way into the rounds."""
