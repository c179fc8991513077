//! `privmul update`

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use privmul::{BalanceChoice, Library, MANIFEST_FILE, Recovery, Side, Store, Update};

use crate::cli::changes::Changes;
use crate::cli::index_update::IndexChanges;
use crate::cli::render::noun;
use crate::cli::shard_files::{open_shards, recover};
use crate::cli::{Console, Inputs, KeyFlag, LibraryFile, ReadingFlags, fs, storing, usage, values};
use crate::display::{counted, some_of};

const EXAMPLES: &str = "\
Examples:
  # One new model, a retrained one, and one fewer
  privmul update lib -o lib2 --add forest.csv --replace logistic=retrained.csv \\
    --remove ridge

  # Two more servers
  privmul update lib -o lib2 -n 10

  # A left-hand library follows its partner to the new version
  privmul update wards --left-of lib2 -o wards2

  # An index gets new documents, and loses two
  privmul update idx -o idx2 --add new.jsonl --remove a17 b2";

/// Make a library's next version from its shards
///
/// It takes as many sound shards as store's -k gave, and the changes. What is not changed keeps its
/// stored numbers, and while the largest shape stays and there is no --key, its bytes in the shards. The old version is left
/// as it is. The new one has another id, so clients need its library.json.
///
/// For an index, --add and --replace take JSON Lines, with each document's vector in a field, and
/// --remove takes ids. The other documents keep their rows, and no row's number is used twice.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The old version's folder, or the library.json in it
    library: PathBuf,
    /// The folder to write
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Put these matrices, records or documents after the others
    #[arg(long, value_name = "MATRIX", num_args = 1..)]
    add: Vec<PathBuf>,
    /// Put these in the places of those with the same names or ids
    #[arg(long, value_name = "MATRIX", num_args = 1..)]
    replace: Vec<PathBuf>,
    /// Leave these out: names, numbers from 1, or ids
    #[arg(long, value_name = "WHICH", num_args = 1..)]
    remove: Vec<String>,
    /// For an index: the field with each document's vector [default: as before, or the longest list]
    #[arg(long, value_name = "NAME")]
    vector_field: Option<String>,
    /// Raise the number of servers to this
    #[arg(short = 'n', long, value_name = "N", value_parser = values::servers())]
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
    key: KeyFlag,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl Args {
    pub fn run(&self, console: &Console) -> Result<()> {
        self.check_flags()?;
        let (old_folder, manifest) = self.old_files()?;
        let shards = open_shards(std::slice::from_ref(&old_folder), console);
        let folder = storing::output_folder(&self.output, self.force, console);
        folder.check()?;
        let key = self.key.read_for(&self.output, console)?;
        let recovery = recover(&shards, manifest.as_deref(), console)
            .and_then(|recovery| Ok(recovery.unlock(key)?))
            .with_context(|| old_folder.display().to_string())?;
        let old = LibraryFile { path: self.library.clone(), library: recovery.library().clone() };
        if old.library.is_index() {
            return self.index_changes()?.apply(&recovery, &old, &folder, console);
        } else if self.vector_field.is_some() {
            return usage("--vector-field is for an index; drop it");
        }
        let right = self.left_of.as_deref().map(|path| LibraryFile::open_side(path, Side::Right));
        let right = right.transpose()?;

        let mut update = self.start(&recovery, &old, right.as_ref(), console)?;
        let inputs = |arguments: &[PathBuf]| {
            if old.library.holds_records() {
                return Inputs::records(arguments, console);
            }
            let options = storing::read_options(&self.reading, right.as_ref());
            Inputs::matrices(arguments, options, console)
        };
        let mut changes = Changes::new(inputs(&self.replace)?, inputs(&self.add)?, &old.library);
        changes.scan(&mut update, console)?;

        let mut staged = folder.stage(update.servers())?;
        let mut writer = old.blame(update.start_writing(staged.shards()))?;
        if let Some(name) = writer.at_risk_from_shared_balance()
            && old.library.has_shared_balance()
        {
            console.warn(&describe_risk(name, writer.library()));
        }
        changes.write(&mut writer)?;
        let (library, _) = writer.finish()?;
        let shard_bytes = staged.commit(&library)?;

        storing::tell(&library, &self.output, shard_bytes, right.as_ref(), console);
        tell_moves(&old.library, &library, console);
        self.tell_followers(&old.library, &library, &old_folder, console);
        Ok(())
    }

    fn check_flags(&self) -> Result<()> {
        if fs::is_standard(&self.output) {
            return usage("a library is several files; give -o a folder");
        }
        let changes_nothing = self.add.is_empty()
            && self.replace.is_empty()
            && self.remove.is_empty()
            && self.servers.is_none()
            && self.left_of.is_none()
            && self.balance.is_none();
        if changes_nothing {
            return usage("nothing would change; give --add, --replace, --remove, -n or --left-of");
        }
        Ok(())
    }

    fn index_changes(&self) -> Result<IndexChanges<'_>> {
        if self.left_of.is_some() || self.balance.is_some() {
            return usage("it is an index; drop --left-of and --balance");
        }
        Ok(IndexChanges {
            add: &self.add,
            replace: &self.replace,
            remove: &self.remove,
            vector_field: self.vector_field.as_deref(),
            servers: self.servers,
            output: &self.output,
        })
    }

    /// The old version's folder, and its manifest unless the shards' copies must stand in.
    fn old_files(&self) -> Result<(PathBuf, Option<PathBuf>)> {
        let (folder, manifest) = if self.library.is_dir() {
            let manifest = self.library.join(MANIFEST_FILE);
            (self.library.clone(), manifest.exists().then_some(manifest))
        } else {
            (LibraryFile::open(&self.library)?.beside("."), Some(self.library.clone()))
        };
        let is_same = folder.canonicalize().ok() == self.output.canonicalize().ok();
        ensure!(
            !is_same,
            "{} holds the old version, which stays as it is; give -o another folder",
            self.output.display()
        );
        Ok((folder, manifest))
    }

    /// Starts the update, with the changes that take no file.
    fn start<'a>(
        &self,
        recovery: &'a Recovery,
        old: &LibraryFile,
        right: Option<&'a LibraryFile>,
        console: &'a Console,
    ) -> Result<Update<'a>> {
        let update = match (old.library.side(), right) {
            (Side::Right, None) => old.blame(Update::new(recovery))?,
            (Side::Right, Some(_)) => {
                return usage("--left-of is for a left-hand library; drop it");
            }
            (Side::Left, Some(right)) => {
                // What is wrong with the right-hand library is laid to its file.
                right.blame(Store::left_of(&right.library))?;
                old.blame(Update::left_of(recovery, &right.library))?
            }
            (Side::Left, None) => {
                return usage("it is a left-hand library; name its right-hand one with --left-of");
            }
        };
        let mut update = update.with_balance(self.balance).with_progress(console);
        if let Some(servers) = self.servers {
            update = old.blame(update.with_servers(servers))?;
        }
        for which in &self.remove {
            old.blame(update.remove(old.pick(which, console)?))?;
        }
        Ok(update)
    }

    /// Says how what was made for the old version can follow it.
    fn tell_followers(&self, old: &Library, new: &Library, old_folder: &Path, console: &Console) {
        if old.id() != new.id() && Store::left_of(new).is_ok() {
            console.note(&format!(
                "a left-hand library can follow with: privmul update LEFT --left-of {} -o DIR",
                self.output.display()
            ));
        }
        let is_table = |path: &PathBuf| path.extension().is_some_and(|found| found == "table");
        if fs::list(old_folder).is_ok_and(|entries| entries.iter().any(is_table)) {
            console.warn(&format!(
                "the tables in {} are for the old version; make each again from its new shards \
                 with `privmul precompute`",
                old_folder.display()
            ));
        }
    }
}

/// The warning for a new matrix that does not suit the balance which the old version shared.
fn describe_risk(name: &str, new: &Library) -> String {
    let risk = format!("the library's balance could cost {name} its accuracy");
    if new.has_shared_balance() {
        format!("{risk}; --balance each would keep it")
    } else {
        format!(
            "{risk}, so each matrix now has its own; no left-hand library can follow, unless you \
             give --balance shared"
        )
    }
}

/// A script that picks by number would get another matrix, so this is a warning.
fn tell_moves(old: &Library, new: &Library, console: &Console) {
    let new_numbers: HashMap<&str, usize> = new.names().zip(1..).collect();
    let mut moves = Vec::new();
    for (name, was) in old.names().zip(1..) {
        if let Some(&now) = new_numbers.get(name)
            && now != was
        {
            moves.push(format!("{name} from {was} to {now}"));
        }
    }
    if !moves.is_empty() {
        console.warn(&format!(
            "picks by number move for {}: {}; pick by name",
            counted(moves.len(), noun(new)),
            some_of(moves.iter())
        ));
        return;
    }

    // Nothing has moved, but a new matrix may have the number of one that was removed.
    for (number, (was, now)) in (1..).zip(old.names().zip(new.names())) {
        if was != now {
            console.warn(&format!("picks by number move: {number} is now {now}; pick by name"));
            return;
        }
    }
}
