//! Messages, history, tools and templates. Plain data in and out.
