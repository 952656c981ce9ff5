"""The one solve loop, and the bookkeeping around it."""
