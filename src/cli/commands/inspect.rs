//! `privmul inspect`

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde_json::Value;

use crate::cli::fs::{self, Access, Output};
use crate::cli::library_file::LibraryFile;
use crate::display::{joined, printable};
use crate::library::Library;
use crate::wire::json::Described;

/// The text form shows this many items of a list, and this many rows and columns of an array.
const SHOWN: usize = 12;

const EXAMPLES: &str = "\
Examples:
  # What is in this file?
  privmul inspect q/server-3.query

  # The numbers that server 3 sees
  privmul inspect --json q/server-3.query | jq '{share, selectors}'

  # The headers of a stream
  cat *.response | privmul inspect --json --no-values";

/// Show a manifest, shard, table, query, response or ticket
///
/// Checks every checksum first. The text form shortens long lists. --json prints one object a line
/// for each frame, with all that pack needs to make it again.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A file, a library's folder, or -
    #[arg(default_value = "-")]
    file: PathBuf,
    /// Print JSON, with every value
    #[arg(long)]
    json: bool,
    /// Leave out the field elements
    #[arg(long)]
    no_values: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut out = BufWriter::new(Output::create(Path::new("-"), Access::Public)?);
        if self.file.is_dir() {
            return self.show(&LibraryFile::open(&self.file)?.library.to_wire(), &mut out);
        }
        let name = fs::name_of(&self.file);
        let mut reader = fs::frames(&self.file)?;
        if let Some(text) = reader.json()? {
            return self.show(&Library::from_json(&text).context(name)?.to_wire(), &mut out);
        }
        let mut frames = 0;
        while let Some(body) = reader.frame()? {
            let mut described =
                Described::new(&body, !self.no_values).with_context(|| name.clone())?;
            let arrays =
                if self.json { Vec::new() } else { std::mem::take(&mut described.arrays.0) };
            if frames > 0 && !self.json {
                writeln!(out)?;
            }
            self.show(&described, &mut out)?;
            arrays.iter().try_for_each(|(key, dimensions, elements)| {
                show_array(key, dimensions, elements, &mut out)
            })?;
            out.flush()?;
            frames += 1;
        }
        ensure!(frames > 0, "{name} is empty; check what wrote it");
        Ok(())
    }

    fn show(&self, artifact: &impl Serialize, out: &mut impl Write) -> Result<()> {
        if self.json {
            serde_json::to_writer(&mut *out, artifact).map_err(std::io::Error::from)?;
            writeln!(out)?;
        } else {
            show_fields(&serde_json::to_value(artifact)?, 0, out)?;
        }
        Ok(out.flush()?)
    }
}

fn show_fields(object: &Value, indent: usize, out: &mut impl Write) -> Result<()> {
    for (key, value) in
        object.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null())
    {
        let start = format!("{:indent$}{key}:", "");
        match value {
            Value::Object(fields) if fields.values().all(Value::is_null) => {}
            Value::Object(_) => {
                writeln!(out, "{start}")?;
                show_fields(value, indent + 2, out)?;
            }
            // A library's matrices.
            Value::Array(entries) if entries.first().is_some_and(Value::is_object) => {
                writeln!(out, "{start}")?;
                for (entry, number) in entries.iter().zip(1..) {
                    writeln!(
                        out,
                        "{:indent$}  {number}. {} ({}×{})",
                        "",
                        brief(&entry["name"]),
                        entry["rows"],
                        entry["cols"]
                    )?;
                }
            }
            _ => writeln!(out, "{start} {}", brief(value))?,
        }
    }
    Ok(())
}

fn brief(value: &Value) -> String {
    match value {
        Value::String(text) => printable(text),
        Value::Array(items)
            if items.first().and_then(Value::as_str).is_some_and(|text| text.len() == 64) =>
        {
            format!("{} (see --json)", items.len())
        }
        Value::Array(items) if items.len() > SHOWN => format!(
            "[{}, … {} in all]",
            joined(items[..SHOWN / 2].iter().map(brief), ", "),
            items.len()
        ),
        Value::Array(items) => format!("[{}]", joined(items.iter().map(brief), ", ")),
        _ => value.to_string(),
    }
}

fn show_array(
    key: &str,
    dimensions: &[usize],
    elements: &[u64],
    out: &mut impl Write,
) -> Result<()> {
    writeln!(out, "{key}: {}", joined(dimensions, "×"))?;
    let (rows, cols) = (dimensions[dimensions.len() - 2], dimensions[dimensions.len() - 1]);
    let shown = || elements.chunks(cols).take(SHOWN);
    let width = shown()
        .flat_map(|row| row.iter().take(SHOWN))
        .max()
        .map_or(1, |largest| largest.to_string().len());
    let across = SHOWN.min(76 / (width + 1));
    for (index, row) in shown().enumerate() {
        let gap = if index > 0 && index % rows == 0 { "\n" } else { "" };
        let entries = joined(row.iter().take(across).map(|entry| format!("{entry:>width$}")), " ");
        writeln!(out, "{gap}  {entries}{}", if cols > across { " …" } else { "" })?;
    }
    if elements.len() / cols > SHOWN {
        writeln!(out, "  … (--json shows every value)")?;
    }
    Ok(())
}
