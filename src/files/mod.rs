//! The files that users name: models, hub references, vectors and text.
