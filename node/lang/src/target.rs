//! What a query reads, a table or a collection, and how a dotted path becomes an expression over it.
