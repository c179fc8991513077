//! `privmul update`

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::cli::fs::{self, Appender};
use crate::cli::shard_files::{open_shards, recover};
use crate::cli::{
    Console, Inputs, LibraryFile, LibraryFolder, ReadingFlags, storing, usage, values,
};
use crate::display::{counted, some_of};
use crate::library::{MANIFEST_FILE, safe_name};
use crate::quantize::NumberKind;
use crate::reed_solomon::Side;
use crate::{BalanceChoice, Library, ShardWriter, Update};

const EXAMPLES: &str = "\
Examples:
  # One new model, a retrained one, and one fewer
  privmul update lib -o lib2 --add forest.csv --replace logistic=retrained.csv \\
    --remove ridge

  # Two more servers
  privmul update lib -o lib2 -n 10

  # A left-hand library follows its partner to the new version
  privmul update wards --left-of lib2 -o wards2";

/// Make a library's next version from its shards
///
/// It takes as many sound shards as store's -k gave, and the changes. What is not changed keeps its
/// stored numbers, and while the largest shape stays, its bytes in the shards. The old version is left
/// as it is. The new one has another id, so clients need its library.json.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The old version's folder, or the library.json in it
    library: PathBuf,
    /// The folder to write
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Put these matrices or records after the others; given as to store
    #[arg(long, value_name = "MATRIX", num_args = 1..)]
    add: Vec<PathBuf>,
    /// Put these in the places of those with the same names
    #[arg(long, value_name = "MATRIX", num_args = 1..)]
    replace: Vec<PathBuf>,
    /// Leave these out: names, or numbers from 1
    #[arg(long, value_name = "WHICH", num_args = 1..)]
    remove: Vec<String>,
    /// Raise the number of servers to this
    #[arg(short = 'n', value_name = "N", value_parser = values::servers())]
    servers: Option<usize>,
    /// For a left-hand library: the right-hand one that its new version is for
    #[arg(long, value_name = "LIBRARY", conflicts_with_all = ["servers", "balance"])]
    left_of: Option<PathBuf>,
    /// How the rows of real matrices are evened out [default: as before, unless that costs accuracy]
    #[arg(long)]
    balance: Option<BalanceChoice>,
    /// Replace a library that the output folder holds
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        let (folder, manifest) = self.old_files()?;
        let target = LibraryFolder { path: &self.output, force: self.force, console };
        let frames = open_shards(std::slice::from_ref(&folder), console);
        target.files_to_replace()?;
        let recovery = recover(&frames, manifest.as_deref(), console)
            .with_context(|| folder.display().to_string())?;
        let old = LibraryFile { path: self.library.clone(), library: recovery.library().clone() };
        let right = self
            .left_of
            .as_deref()
            .map(|path| LibraryFile::open_side(path, Side::Right))
            .transpose()?;
        let update = match (&right, old.library.side) {
            (Some(right), Side::Left) => {
                right.blame(crate::Store::left_of(&right.library))?;
                old.blame(Update::left_of(&recovery, &right.library))?
            }
            (None, Side::Right) => old.blame(Update::new(&recovery))?,
            (None, _) => {
                usage("it is a left-hand library; name its right-hand one with --left-of")?
            }
            (Some(_), _) => usage("--left-of is for a left-hand library; drop it")?,
        };
        let mut update = update.with_balance(self.balance).with_progress(console);
        if let Some(servers) = self.servers {
            update = old.blame(update.with_servers(servers))?;
        }
        for which in &self.remove {
            old.blame(update.remove(old.pick(which, console)?))?;
        }
        let inputs = |arguments: &[PathBuf]| match old.library.holds_records() {
            true => Inputs::records(arguments),
            false => Inputs::matrices(
                arguments,
                storing::read_options(&self.reading, right.as_ref()),
                console,
            ),
        };
        let mut changes = Changes {
            inputs: [inputs(&self.replace)?, inputs(&self.add)?],
            places: HashMap::new(),
        };
        changes.scan(&mut update, &old.library, console)?;

        let (staging, shards) = target.stage(update.servers())?;
        let mut writer = old.blame(update.start_writing(shards))?;
        tell_balance(&old.library, &writer, console);
        changes.write(&mut writer, &old.library)?;
        let (library, mut shards) = writer.finish()?;
        target.commit(staging, &library, &mut shards)?;
        storing::tell(&library, (&self.output, shards[0].position()), right.as_ref(), console);
        tell_moves(&old.library, &library, console);
        self.tell_followers(&old.library, &library, &folder, console);
        Ok(())
    }

    /// The old version's folder, and its manifest unless the shards' copies must stand in.
    fn old_files(&self) -> Result<(PathBuf, Option<PathBuf>)> {
        let lists = [self.add.len(), self.replace.len(), self.remove.len()];
        if fs::is_standard(&self.output) {
            return usage("a library is several files; give -o a folder");
        } else if lists == [0; 3]
            && self.servers.is_none()
            && self.left_of.is_none()
            && self.balance.is_none()
        {
            return usage("nothing would change; give --add, --replace, --remove, -n or --left-of");
        }
        let (folder, manifest) = match self.library.is_dir() {
            true => (
                self.library.clone(),
                Some(self.library.join(MANIFEST_FILE)).filter(|it| it.exists()),
            ),
            false => (LibraryFile::open(&self.library)?.beside("."), Some(self.library.clone())),
        };
        let is_same = folder.canonicalize().ok() == self.output.canonicalize().ok();
        ensure!(
            !is_same,
            "{} holds the old version, which stays as it is; give -o another folder",
            self.output.display()
        );
        Ok((folder, manifest))
    }

    /// Says how what was made for the old version can follow it.
    fn tell_followers(&self, old: &Library, new: &Library, folder: &Path, console: &Console) {
        let output = self.output.display();
        let takes_left =
            new.side == Side::Right && !new.holds_records() && new.code.column_bands == 1;
        if takes_left
            && (new.numbers != NumberKind::Real || new.balance.is_some())
            && old.id != new.id
        {
            console.note(&format!(
                "a left-hand library can follow with: privmul update LEFT --left-of {output} -o DIR"
            ));
        }
        if fs::list(folder)
            .is_ok_and(|all| all.iter().any(|it| it.extension().is_some_and(|it| it == "table")))
        {
            console.warn(&format!(
                "the tables in {} are for the old version; make each again from its new shards with `privmul precompute`",
                folder.display()
            ));
        }
    }
}

/// What replaces, and what is added.
struct Changes {
    inputs: [Inputs; 2],
    /// For each name, which of those has it, and in which file.
    places: HashMap<String, (usize, usize)>,
}

/// An array that `store` had to name by its file too is replaced under that name.
fn stored_name(name: &str, full_name: Option<&str>, old: &Library) -> String {
    safe_name(full_name.filter(|full| old.find(full).is_some()).unwrap_or(name))
}

impl Changes {
    fn scan(&mut self, update: &mut Update, old: &Library, console: &Console) -> Result<()> {
        for (kind, inputs) in self.inputs.iter().enumerate() {
            match inputs {
                Inputs::Records(records) => {
                    for (index, record) in records.iter().enumerate() {
                        let take = [Update::replace_record, Update::add_record][kind];
                        take(update, &record.name, record.len()?)
                            .with_context(|| record.origin())?;
                        self.places.insert(safe_name(&record.name), (kind, index));
                    }
                }
                Inputs::Matrices(sources, options) => {
                    for (index, source) in sources.iter().enumerate() {
                        source.read(options, |matrix| {
                            matrix.tell(console);
                            let name = stored_name(&matrix.name, matrix.full_name.as_deref(), old);
                            let taken =
                                [Update::replace, Update::add][kind](update, &name, &matrix.array);
                            self.places.insert(name, (kind, index));
                            taken.context(matrix.origin)
                        })?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Reads each file again when the library comes to a matrix of it.
    fn write(&self, writer: &mut ShardWriter<Appender>, old: &Library) -> Result<()> {
        while let Some(due) = writer.next_name().map(str::to_owned) {
            let (kind, index) = self.places[&due];
            match &self.inputs[kind] {
                Inputs::Records(records) => records[index].read(|bytes| {
                    writer.write_record(bytes).with_context(|| records[index].origin())
                })?,
                Inputs::Matrices(sources, options) => {
                    sources[index].read(options, |matrix| {
                        let name = stored_name(&matrix.name, matrix.full_name.as_deref(), old);
                        match writer.next_name() == Some(&name) {
                            true => writer.write(&matrix.array).context(matrix.origin),
                            false => Ok(()),
                        }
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

fn tell_balance(old: &Library, writer: &ShardWriter<Appender>, console: &Console) {
    let Some(name) = writer.at_risk_from_shared_balance().filter(|_| old.balance.is_some()) else {
        return;
    };
    console.warn(&match writer.library.balance {
        Some(_) => format!("the library's balance could cost {name} its accuracy; --balance each would keep it"),
        None => format!(
            "the library's balance could cost {name} its accuracy, so each matrix now has its own; no \
             left-hand library can follow, unless you give --balance shared"
        ),
    });
}

/// A script that picks by number would get another matrix, so this is a warning.
fn tell_moves(old: &Library, new: &Library, console: &Console) {
    let numbers = HashMap::<&str, usize>::from_iter(new.names().zip(1..));
    let moved = old.names().zip(1..).filter_map(|(name, was)| {
        Some((name, was, *numbers.get(name).filter(|&&now| now != was)?))
    });
    let moved = Vec::from_iter(moved.map(|(name, was, now)| format!("{name} from {was} to {now}")));
    let taken = old.names().zip(new.names()).position(|(was, now)| was != now);
    if !moved.is_empty() {
        console.warn(&format!(
            "picks by number move for {}: {}; pick by name",
            counted(moved.len(), new.noun()),
            some_of(moved.iter())
        ));
    } else if let Some(index) = taken {
        console.warn(&format!(
            "picks by number move: {} is now {}; pick by name",
            index + 1,
            new.matrices[index].name
        ));
    }
}
