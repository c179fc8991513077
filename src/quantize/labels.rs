//! The names of a matrix's rows and columns.

use crate::reed_solomon::Side;

/// The names of a matrix's rows and columns, where it has them.
#[derive(Clone, Default, PartialEq)]
pub struct Labels {
    /// One label for each row.
    pub rows: Option<Vec<String>>,
    /// One label for each column.
    pub cols: Option<Vec<String>>,
    /// The heading above the row labels.
    pub corner: Option<String>,
}

impl Labels {
    /// The labels along the dimension that a product sums over.
    pub(crate) fn inner(&self, side: Side) -> Option<&[String]> {
        if side == Side::Right { self.rows.as_deref() } else { self.cols.as_deref() }
    }

    /// Whether there is one label for each row and column, and none could steer a terminal.
    pub(crate) fn suit(&self, rows: usize, cols: usize) -> bool {
        let fit = |labels: &Option<Vec<String>>, len: usize| {
            labels.as_ref().is_none_or(|labels| labels.len() == len)
        };
        let mut all = self.rows.iter().chain(&self.cols).flatten().chain(&self.corner);
        fit(&self.rows, rows)
            && fit(&self.cols, cols)
            && all.all(|label| !label.contains(char::is_control))
    }
}
