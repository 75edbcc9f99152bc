//! Changes to one document.
