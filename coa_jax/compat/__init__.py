"""Every use of another library's private or version-dependent interface."""
