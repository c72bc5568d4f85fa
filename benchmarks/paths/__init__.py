"""One stream across an emulated wide-area path, judged by the path."""
