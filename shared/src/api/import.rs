//! `POST /_import`.
