//! The single-file release of the plugin.
