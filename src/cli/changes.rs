//! The files that `update` adds to a library, or puts in the places of others.

use std::collections::HashMap;
use std::io::{Seek, Write};

use anyhow::{Context, Result, ensure};
use privmul::{Library, ShardWriter, Update, safe_name};

use super::inputs::tell_of_renaming;
use super::matrix_io::NamedMatrix;
use super::{Console, Inputs};

#[derive(Clone, Copy)]
enum Change {
    Replace,
    Add,
}

pub struct Changes<'a> {
    replacing: Inputs,
    adding: Inputs,
    old: &'a Library,
    /// For each name that was scanned, its change and the index of its file among those inputs.
    places: HashMap<String, (Change, usize)>,
}

impl<'a> Changes<'a> {
    pub fn new(replacing: Inputs, adding: Inputs, old: &'a Library) -> Self {
        Self { replacing, adding, old, places: HashMap::new() }
    }

    fn inputs(&self, change: Change) -> &Inputs {
        match change {
            Change::Replace => &self.replacing,
            Change::Add => &self.adding,
        }
    }

    /// An array that `store` had to name by its file too is replaced under that name.
    fn stored_name(&self, matrix: &NamedMatrix) -> String {
        let full_name = matrix.full_name.as_deref().filter(|full| self.old.find(full).is_some());
        safe_name(full_name.unwrap_or(&matrix.name))
    }

    /// The first pass over the files.
    pub fn scan(&mut self, update: &mut Update, console: &Console) -> Result<()> {
        for change in [Change::Replace, Change::Add] {
            for (name, file) in self.scan_inputs(change, update, console)? {
                self.places.insert(name, (change, file));
            }
        }
        Ok(())
    }

    /// Gives each name with the index of its file.
    fn scan_inputs(
        &self,
        change: Change,
        update: &mut Update,
        console: &Console,
    ) -> Result<Vec<(String, usize)>> {
        let mut names = Vec::new();
        let mut given_names = Vec::new();
        match self.inputs(change) {
            Inputs::Records(records) => {
                for (file, record) in records.iter().enumerate() {
                    let taken = match change {
                        Change::Replace => update.replace_record(&record.name, record.len()?),
                        Change::Add => update.add_record(&record.name, record.len()?),
                    };
                    taken.with_context(|| record.origin())?;
                    names.push((safe_name(&record.name), file));
                    given_names.push(record.name.clone());
                }
            }
            Inputs::Matrices(sources, options) => {
                for (file, source) in sources.iter().enumerate() {
                    source.read(options, |matrix| {
                        matrix.tell(console);
                        let name = self.stored_name(&matrix);
                        let taken = match change {
                            Change::Replace => update.replace(&name, &matrix.array),
                            Change::Add => update.add(&name, &matrix.array),
                        };
                        names.push((name, file));
                        given_names.push(matrix.name);
                        taken.context(matrix.origin)
                    })?;
                }
            }
        }
        if let Change::Add = change {
            tell_of_renaming(&given_names, console);
        }
        Ok(names)
    }

    /// Reads each file again when the library comes to a matrix of it.
    pub fn write(&self, writer: &mut ShardWriter<impl Write + Seek + Send>) -> Result<()> {
        while let Some(due) = writer.next_name().map(str::to_owned) {
            let (change, file) = self.places[&due];
            match self.inputs(change) {
                Inputs::Records(records) => {
                    let record = &records[file];
                    record.read(|bytes| {
                        writer.write_record(bytes).with_context(|| record.origin())
                    })?;
                }
                Inputs::Matrices(sources, options) => {
                    sources[file].read(options, |matrix| {
                        if writer.next_name() == Some(&self.stored_name(&matrix)) {
                            writer.write(&matrix.array).context(matrix.origin)?;
                        }
                        Ok(())
                    })?;
                }
            }
            ensure!(
                writer.next_name() != Some(&due),
                "{due} left its file between two readings; run the command again"
            );
        }
        Ok(())
    }
}
