//! A table with each vector in one cell, as a list in brackets: what pandas and PostgreSQL save. The
//! other columns are the document.

use anyhow::{Context, Result, anyhow, bail, ensure};
use csv::{ReaderBuilder, StringRecord};

use super::{DocumentList, VectorField};
use crate::cli::matrix_io::ReadOptions;

const DELIMITERS: [u8; 3] = *b"\t,;";
/// What R, pandas, spreadsheets and PostgreSQL write for a number that is missing.
const MISSING: [&str; 9] = ["NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "\\N"];

pub struct ListTable<'t> {
    text: &'t str,
    /// The lines above the text.
    skipped: usize,
    delimiter: u8,
    has_header: bool,
    names: Vec<String>,
    /// The column with the longest list in the first row.
    list: usize,
    /// The columns that go into a document.
    kept: Vec<usize>,
    id: Option<usize>,
}

/// What is between the brackets, if the cell is a list that starts with a number.
fn inside_list(cell: &str) -> Option<&str> {
    let between = |open: char, close: char| cell.trim().strip_prefix(open)?.strip_suffix(close);
    let inside = between('[', ']').or(between('{', '}'))?;
    items(inside).next()?.parse::<f64>().ok().map(|_| inside)
}

/// Python parts them with commas, and NumPy with spaces.
fn items(inside: &str) -> impl Iterator<Item = &str> {
    let has_commas = inside.contains(',');
    let is_between = move |c: char| if has_commas { c == ',' } else { c.is_whitespace() };
    inside.split(is_between).map(str::trim).filter(move |item| has_commas || !item.is_empty())
}

fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = csv::Result<StringRecord>> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true);
    builder.from_reader(text.as_bytes()).into_records()
}

fn longest_list(row: &StringRecord) -> Option<usize> {
    let with_length = |(at, cell)| Some((items(inside_list(cell)?).count(), at));
    row.iter().enumerate().filter_map(with_length).max().map(|(_, at)| at)
}

/// A column with no name is called `column2` and so on. The first is `id`, unless another one is.
fn names_of(header: Option<&StringRecord>, width: usize) -> Vec<String> {
    let given = |at: usize| header.and_then(|header| header.get(at)).unwrap_or_default().trim();
    let has_id = (0..width).any(|at| given(at) == "id");
    let name = |at: usize| match given(at) {
        "" if at == 0 && !has_id && width > 1 => "id".to_owned(),
        "" => format!("column{}", at + 1),
        name => name.to_owned(),
    };
    (0..width).map(name).collect()
}

fn is_json_number(cell: &str) -> bool {
    serde_json::from_str::<serde_json::Number>(cell).is_ok()
}

impl<'t> ListTable<'t> {
    /// There is none if the first row of values has no list, or the flags leave that column out.
    pub fn recognise(text: &'t str, options: &ReadOptions) -> Result<Option<Self>> {
        let skipped = options.skip_lines;
        let above: usize = text.split_inclusive('\n').take(skipped).map(str::len).sum();
        let text = &text[above..];
        let delimiters = options.delimiter.map_or(DELIMITERS.to_vec(), |given| vec![given]);
        for delimiter in delimiters {
            let top: Vec<StringRecord> = rows(text, delimiter).take(2).flatten().collect();
            let Some(first) = top.iter().position(|row| longest_list(row).is_some()) else {
                continue;
            };
            let list = longest_list(&top[first]).expect("it has one");
            let has_header = first == 1;
            let mut names = names_of(has_header.then(|| &top[0]), top[first].len());
            if list == 0 && !has_header {
                names[0] = "column1".into();
            }
            let (kept, id) = options.selection.kept_and_id(&names)?;
            let table = Self { text, skipped, delimiter, has_header, names, list, kept, id };
            return Ok((table.kept.contains(&list) && !options.transpose).then_some(table));
        }
        Ok(None)
    }

    /// The column of its vectors, unless the user names another.
    pub fn vector_field(&self) -> String {
        self.names[self.list].clone()
    }

    /// The column that `--id-column` names.
    pub fn id_field(&self) -> Option<String> {
        self.id.map(|at| self.names[at].clone())
    }

    pub fn has_only_vectors(&self) -> bool {
        self.kept.len() == 1
    }

    /// The rows of values, each with its line.
    fn body(&self) -> impl Iterator<Item = Result<(usize, StringRecord)>> {
        let mut line = self.skipped + 1;
        let mut counted = 0;
        rows(self.text, self.delimiter).skip(self.has_header.into()).map(move |row| {
            let row = row?;
            // The reader puts a row's start before any line ends that it passed over.
            let from = row.position().map_or(counted, |position| position.byte() as usize);
            let start = self.text.len() - self.text[from..].trim_start_matches(['\r', '\n']).len();
            line += self.text[counted..start].matches('\n').count();
            counted = start;
            ensure!(
                row.len() == self.names.len(),
                "line {line} has {} cells, and the first row has {}; put quotes around a cell with \
                 the delimiter in it",
                row.len(),
                self.names.len()
            );
            Ok((line, row))
        })
    }

    /// For each column, whether it has numbers, and nothing else but gaps.
    fn numeric_columns(&self) -> Result<Vec<bool>> {
        // There is no verdict on a column while it has had only gaps.
        let mut verdicts = vec![None; self.names.len()];
        for row in self.body() {
            let (_, row) = row?;
            for (verdict, cell) in verdicts.iter_mut().zip(&row) {
                let is_gap = cell.is_empty() || MISSING.contains(&cell);
                if !is_gap && *verdict != Some(false) {
                    *verdict = Some(is_json_number(cell));
                }
            }
        }
        Ok(verdicts.into_iter().map(|verdict| verdict == Some(true)).collect())
    }
}

fn list_as_json(cell: &str) -> Result<String> {
    let remedy = "write the vector as numbers in brackets";
    let inside = inside_list(cell).with_context(|| format!("its vector is no list; {remedy}"))?;
    let mut numbers = Vec::new();
    for item in items(inside) {
        match item.parse::<f64>() {
            Ok(number) if number.is_finite() => numbers.push(number),
            _ if item == "..." => bail!("NumPy has shortened its vector; save it with tolist()"),
            _ => bail!("item {} of its vector is not a finite number; {remedy}", numbers.len() + 1),
        }
    }
    Ok(serde_json::to_string(&numbers)?)
}

impl DocumentList {
    /// Adds a document for each row of a table, which is from the file with this name.
    pub fn read_table(&mut self, table: &ListTable, name: &str) -> Result<()> {
        let list = match self.vector_field() {
            VectorField::Named(field) => table.names.iter().position(|name| name == field),
            VectorField::Nowhere | VectorField::Unknown => Some(table.list),
        };
        let are_numeric = table.numeric_columns().map_err(|error| anyhow!("{name}, {error}"))?;
        self.start_file(name);
        for row in table.body() {
            let (line, row) = row?;
            let mut fields = Vec::new();
            for &at in &table.kept {
                let value = match &row[at] {
                    cell if Some(at) == list => {
                        list_as_json(cell).with_context(|| format!("{name}, line {line}"))?
                    }
                    "" => "null".to_owned(),
                    cell if are_numeric[at] && MISSING.contains(&cell) => "null".to_owned(),
                    cell if are_numeric[at] => cell.to_owned(),
                    cell => serde_json::to_string(cell)?,
                };
                fields.push(format!("{}:{value}", serde_json::to_string(&table.names[at])?));
            }
            self.push(format!("{{{}}}", fields.join(",")).as_bytes(), line)?;
        }
        Ok(())
    }
}
