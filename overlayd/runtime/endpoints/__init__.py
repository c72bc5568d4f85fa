"""Where a stream enters and leaves a daemon."""
