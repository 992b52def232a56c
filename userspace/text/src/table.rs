//! The one table style that every command prints.

use std::fmt;

use comfy_table::CellAlignment;

/// A table without borders: text is aligned left, numbers right, and every cell is escaped.
pub struct Table {
    header: Vec<String>,
    rows: Vec<Vec<String>>,
    text_columns: usize,
}

impl Table {
    /// A table whose first column holds text.
    pub fn new(header: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { header: cells(header), rows: Vec::new(), text_columns: 1 }
    }

    /// Aligns the first `count` columns to the left.
    #[must_use]
    pub fn text_columns(mut self, count: usize) -> Self {
        self.text_columns = count;
        self
    }

    pub fn row(&mut self, row: impl IntoIterator<Item = impl ToString>) {
        self.rows.push(cells(row));
    }
}

fn cells(row: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    row.into_iter().map(|cell| crate::inert(cell.to_string().as_bytes())).collect()
}

impl fmt::Display for Table {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = comfy_table::Table::new();
        table.load_style(comfy_table::presets::NOTHING).set_header(&self.header).add_rows(&self.rows);
        for (index, column) in table.column_iter_mut().enumerate() {
            column.set_padding((0, 2));
            if index >= self.text_columns {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        formatter.write_str(&table.trim_fmt())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn figures_align_right_and_names_stay_on_their_line() {
        let mut table = super::Table::new(["file", "pages"]);
        table.row(["a\n", "7"]);
        assert_eq!(table.to_string(), "file   pages\na\\x0a      7");
    }
}
