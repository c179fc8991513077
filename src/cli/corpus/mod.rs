//! What goes into an index beside a matrix: documents, records and ids, from users' files.

mod documents;
mod json_lines;
mod lines;
mod list_table;
mod spool;

pub use documents::{DocumentList, Documents, VectorField};
pub use json_lines::has_json_lines_name;
pub use lines::Lines;
pub use list_table::ListTable;
pub use spool::SpoolPlace;
