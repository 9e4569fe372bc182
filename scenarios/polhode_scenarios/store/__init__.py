"""Result files: written so that no interruption can spoil them, and read without running code."""
