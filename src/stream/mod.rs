//! State machines from token bytes to the events of a reply.
