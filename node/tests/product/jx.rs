//! JSON Expressions and QBJ.
