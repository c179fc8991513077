//! NIST's Matrix Market exchange format, in its array and coordinate forms.

use std::io::{self, Write};

use anyhow::{Context, Result, anyhow, bail, ensure};
use privmul::{Array, Values};

use super::array::{check_expansion, check_filled};
use super::number::{self, Collector, Number, Printer, TOO_VAST};
use super::text::lines;
use super::values::{UNKNOWN_TYPE, narrowest};
use super::wording::excerpt;
use crate::display::counted;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Field {
    Real,
    Integer,
    Pattern,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

struct MtxHeader {
    coordinate: bool,
    field: Field,
    symmetry: Symmetry,
    rows: usize,
    cols: usize,
    entries: usize,
}

/// Some writers put one `%` in the banner where the specification has two.
pub(super) fn has_banner(text: &str) -> bool {
    let marked = text.trim_start().strip_prefix('%');
    let word = marked.and_then(|rest| rest.trim_start_matches('%').get(..12));
    word.is_some_and(|word| word.eq_ignore_ascii_case("MatrixMarket"))
}

pub(super) fn read(text: &str) -> Result<(Array<'static>, String)> {
    let mut lines =
        (lines(text).map(str::trim).zip(1_usize..)).filter(|(line, _)| !line.is_empty());
    let banner = lines.next().map_or("", |(line, _)| line);
    let mut lines = lines.filter(|(line, _)| !line.starts_with('%'));
    let header = MtxHeader::parse(banner, lines.next())?;

    let mut places = Vec::new();
    let mut numbers = Collector::default();
    let mut found = 0;
    for (line, at) in lines {
        let mut words = line.split_ascii_whitespace();
        let mut take = || -> Result<()> {
            if header.coordinate {
                let row = index(words.next(), "row", header.rows)?;
                places.push((row, index(words.next(), "column", header.cols)?));
            }
            numbers.push(header.value(&mut words)?);
            ensure!(words.next().is_none(), "more follows the entry");
            Ok(())
        };
        take().map_err(|error| anyhow!("line {at}: {error}"))?;
        found += 1;
    }
    ensure!(
        found == header.entries,
        "{} entries declared, {found} found; copy the file again or correct its size line",
        header.entries
    );
    let values = (numbers.finish()).map_err(|at| anyhow!("entry {}: {TOO_VAST}", at + 1))?;
    let form = if header.coordinate { "coordinates" } else { "array" };
    let symmetry = match header.symmetry {
        Symmetry::General => "",
        Symmetry::Symmetric => ", symmetric",
        Symmetry::Skew => ", skew-symmetric",
    };
    let table = header.assemble(places, values)?;
    Ok((table, format!("Matrix Market {form}{symmetry}")))
}

/// Turns a position counted from 1 into an index.
fn index(word: Option<&str>, axis: &str, count: usize) -> Result<usize> {
    match word.and_then(|word| word.parse::<usize>().ok()) {
        Some(position) if (1..=count).contains(&position) => Ok(position - 1),
        _ => bail!("the {axis} must be a whole number from 1 to {count}"),
    }
}

impl MtxHeader {
    fn parse(banner: &str, size_line: Option<(&str, usize)>) -> Result<Self> {
        let banner = banner.to_ascii_lowercase();
        let words: Vec<&str> = banner.split_ascii_whitespace().collect();
        let [_, "matrix", form @ ("array" | "coordinate"), field, symmetry] = words[..] else {
            bail!(
                "the banner must read \"%%MatrixMarket matrix\", then array or coordinate, a type \
                 such as real, and a symmetry such as general"
            );
        };
        let coordinate = form == "coordinate";
        let field = match field {
            "real" | "double" => Field::Real,
            "integer" | "unsigned-integer" => Field::Integer,
            "pattern" if coordinate => Field::Pattern,
            "complex" => {
                bail!("the matrix holds complex values; save the real and imaginary parts apart")
            }
            _ => bail!("{} is not a Matrix Market {form} type", excerpt(field)),
        };
        let symmetry = match symmetry {
            "general" => Symmetry::General,
            "symmetric" | "hermitian" => Symmetry::Symmetric,
            "skew-symmetric" => Symmetry::Skew,
            _ => bail!("{} is not a Matrix Market symmetry", excerpt(symmetry)),
        };

        let (line, at) = size_line.context("the file ends before its size line")?;
        let sizes: Option<Vec<usize>> =
            (line.split_ascii_whitespace()).map(|word| word.parse().ok()).collect();
        let (rows, cols, declared) = match (sizes.as_deref(), coordinate) {
            (Some(&[rows, cols, entries]), true) => (rows, cols, Some(entries)),
            (Some(&[rows, cols]), false) => (rows, cols, None),
            (_, true) => bail!("line {at} must give the numbers of rows, columns and entries"),
            (_, false) => bail!("line {at} must give the numbers of rows and columns"),
        };
        check_filled(rows, cols)?;
        ensure!(
            symmetry == Symmetry::General || rows == cols,
            "a {rows}×{cols} matrix is not square and can have no symmetry; declare it general"
        );
        if coordinate {
            check_expansion(rows, cols)?;
        }
        let all = (rows.checked_mul(cols))
            .with_context(|| format!("no file can hold a {rows}×{cols} array"))?;
        let entries = declared.unwrap_or_else(|| match symmetry {
            Symmetry::General => all,
            Symmetry::Symmetric => (all - rows) / 2 + rows,
            Symmetry::Skew => (all - rows) / 2,
        });
        Ok(MtxHeader { coordinate, field, symmetry, rows, cols, entries })
    }

    fn value<'t>(&self, words: &mut impl Iterator<Item = &'t str>) -> Result<Number> {
        if self.field == Field::Pattern {
            return Ok(Number::Integer(1));
        }
        let word = words.next().context("the entry has no value")?;
        // Fortran marks the exponent of a double with D.
        let number = number::parse(word)
            .or_else(|_| number::parse(&word.replace(['d', 'D'], "e")))
            .map_err(|fault| anyhow!(fault.explain(word)))?;
        ensure!(
            self.field == Field::Real || !matches!(number, Number::Real(_)),
            "the value is not an integer; declare the matrix real in its banner"
        );
        Ok(number)
    }

    fn assemble(
        &self,
        mut places: Vec<(usize, usize)>,
        stored: Values<'static>,
    ) -> Result<Array<'static>> {
        let MtxHeader { rows, cols, .. } = *self;
        if !self.coordinate {
            let below = match self.symmetry {
                Symmetry::General => {
                    return Ok(Array::new(cols, rows, stored)?.transposed());
                }
                Symmetry::Symmetric => 0,
                Symmetry::Skew => 1,
            };
            places.extend((0..cols).flat_map(|col| (col + below..rows).map(move |row| (row, col))));
        } else if self.symmetry != Symmetry::General {
            // Mirroring a file that lists both triangles would double its values.
            let upper = places.iter().filter(|(row, col)| row < col).count();
            ensure!(
                upper == 0 || places.iter().all(|(row, col)| row <= col),
                "a matrix with symmetry lists one triangle, but this has {} above the diagonal \
                 and others below; declare it general",
                counted(upper, "value")
            );
        }

        let add_real = |sum: f64, value: f64, negate: bool| {
            Some(if negate { sum - value } else { sum + value }).filter(|sum| sum.is_finite())
        };
        let add_wide = |sum: i128, value: i128, negate: bool| {
            if negate { sum.checked_sub(value) } else { sum.checked_add(value) }
        };
        let add_narrow = |sum: i64, value: i64, negate: bool| {
            add_wide(sum.into(), value.into(), negate)?.try_into().ok()
        };
        let values: Values = match stored {
            Values::Single(all) => self.scatter(&places, &all, add_real)?.into(),
            Values::Real(all) => self.scatter(&places, &all, add_real)?.into(),
            Values::Wide(all) => narrowest(self.scatter(&places, &all, add_wide)?),
            Values::Integer(all) => match self.scatter(&places, &all, add_narrow) {
                Ok(dense) => dense.into(),
                Err(_) => narrowest(self.scatter(&places, &all, add_wide)?),
            },
            _ => unreachable!("{UNKNOWN_TYPE}"),
        };
        Ok(Array::new(rows, cols, values)?)
    }

    /// Lays entries and their mirror images out densely. Repeated entries add up, as in SciPy.
    fn scatter<T: Copy + Default + PartialEq>(
        &self,
        places: &[(usize, usize)],
        values: &[impl Copy + Into<T>],
        add: impl Fn(T, T, bool) -> Option<T>,
    ) -> Result<Vec<T>> {
        let skew = self.symmetry == Symmetry::Skew;
        let mut dense = vec![T::default(); self.rows * self.cols];
        for (&(row, col), value) in places.iter().zip(values.iter().map(|&value| value.into())) {
            let place = || format!("row {}, column {}", row + 1, col + 1);
            ensure!(
                !skew || row != col || value == T::default(),
                "{}: the diagonal of a skew-symmetric matrix must be zero; declare it general",
                place()
            );
            let mut put = |at: usize, negate: bool| -> Result<()> {
                dense[at] = add(dense[at], value, negate)
                    .with_context(|| format!("{}: the entries overflow", place()))?;
                Ok(())
            };
            put(row * self.cols + col, false)?;
            if self.symmetry != Symmetry::General && row != col {
                put(col * self.cols + row, skew)?;
            }
        }
        Ok(dense)
    }
}

pub(super) fn write(table: &Array, out: &mut dyn Write) -> io::Result<()> {
    let (rows, cols) = table.shape();
    let is_real = matches!(table.values(), Values::Single(_) | Values::Real(_));
    let field = if is_real { "real" } else { "integer" };
    let mut printer = Printer::new(out);
    let head = format!("%%MatrixMarket matrix array {field} general\n{rows} {cols}");
    printer.text(&head, b'\n')?;
    for col in 0..cols {
        for row in 0..rows {
            printer.value(table.values(), row * cols + col, b'\n')?;
        }
    }
    printer.finish()
}
