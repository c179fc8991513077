//! Writing a library's folder, and serving from one.

use std::fs;
use std::path::Path;

use privmul::errors::FolderError;
use privmul::{
    Array, ErrorKind, Library, LibraryFolder, Message, Options, Recovery, Refusal, Server, Shard,
    ShardFolder, Store, StoreOptions, Update,
};

use super::scattered;

fn store(folder: &LibraryFolder, servers: usize, seed: u64) -> privmul::Result<Library> {
    folder.store(Store::new(StoreOptions::new(servers, 1))?, &[("b", scattered(seed, 6, 3))])
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    let mut names: Vec<String> = entries.map(|name| name.into_string().unwrap()).collect();
    names.sort();
    names
}

fn manifest_in(folder: &Path) -> Library {
    Library::from_bytes(&fs::read(folder.join("library.json")).unwrap()).unwrap()
}

#[test]
fn a_folder_gets_a_whole_library_or_stays_as_it_was() {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().join("lib");
    let folder = LibraryFolder::new(&path);
    let first = store(&folder, 3, 1).unwrap();
    let whole = ["library.json", "server-1.shard", "server-2.shard", "server-3.shard"];
    assert_eq!(names_in(&path), whole);

    let refused = store(&folder, 2, 2).unwrap_err();
    assert!(matches!(refused.kind(), ErrorKind::Folder(FolderError::HoldsLibrary { .. })));

    // This matrix is refused only in the second pass, when the shards are half written.
    let folder = folder.replace(true);
    let matrices = [("a", scattered(1, 1, 1)), ("b", Array::from_rows(&[[i64::MAX]]).unwrap())];
    let failed = folder.store(Store::new(StoreOptions::new(2, 1)).unwrap(), &matrices).unwrap_err();
    assert!(matches!(failed.kind(), ErrorKind::Quantize(_)));
    assert_eq!(names_in(&path), whole);
    assert_eq!(manifest_in(&path), first);

    let staged = folder.stage(2).unwrap();
    let busy = store(&folder, 2, 2).unwrap_err();
    assert!(matches!(busy.kind(), ErrorKind::Folder(FolderError::Busy { .. })));
    drop(staged);

    let second = store(&folder, 2, 2).unwrap();
    assert_eq!(names_in(&path), whole[..3]);
    assert_eq!(manifest_in(&path), second);
}

#[test]
fn records_and_matrices_are_updated_into_a_folder() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = LibraryFolder::new(scratch.path()).replace(true);
    let shard =
        || [Shard::in_place(fs::read(scratch.path().join("server-1.shard")).unwrap()).unwrap()];

    store(&folder, 2, 1).unwrap();
    let old = shard();
    let recovery = Recovery::new(&old, None, &()).unwrap();
    let mut update = Update::new(&recovery).unwrap();
    let added = [("c", scattered(2, 6, 3))];
    update.add("c", &added[0].1).unwrap();
    folder.update(update, &added).unwrap();
    let new = shard();
    let restored = Recovery::new(&new, None, &()).unwrap().restore(1).unwrap();
    assert_eq!(restored.array().to_rows(), added[0].1.to_rows());

    let storing = Store::new(StoreOptions::for_records(2, 1)).unwrap();
    folder.store_records(storing, &[("a", "one")]).unwrap();
    let old = shard();
    let recovery = Recovery::new(&old, None, &()).unwrap();
    let mut update = Update::new(&recovery).unwrap();
    update.replace_record("a", 5).unwrap();
    let library = folder.update_records(update, &[("a", "three")]).unwrap();
    assert_eq!(library.shape(0), Some((1, 5)));
    assert_eq!(manifest_in(scratch.path()), library);
}

#[test]
fn a_server_follows_what_comes_into_its_folder_and_leaves_it() {
    let scratch = tempfile::tempdir().unwrap();
    let [old, new, served] = ["old", "new", "served"].map(|name| scratch.path().join(name));
    let versions = [(&old, 1), (&new, 2)];
    let libraries = versions.map(|(path, seed)| store(&LibraryFolder::new(path), 3, seed).unwrap());
    let refusals = |folder: &ShardFolder| {
        let server = Server::new([]).with_holdings(folder.holdings());
        libraries.each_ref().map(|library| {
            let queries = library.request(0, Options::default()).own(&scattered(3, 1, 6)).unwrap();
            let query = queries.to_vec().unwrap().remove(0);
            server.job(&query).err().map(|unanswered| unanswered.refusal)
        })
    };
    let lacks = |index: usize| Some(Refusal::NoShard { library: libraries[index].id() });

    fs::create_dir(&served).unwrap();
    let empty = ShardFolder::open(std::slice::from_ref(&served), |_| {}).unwrap_err();
    assert!(matches!(empty.kind(), ErrorKind::Folder(FolderError::NoShards { .. })));
    fs::rename(old.join("server-1.shard"), served.join("old.shard")).unwrap();
    let mut folder = ShardFolder::open(std::slice::from_ref(&served), |_| {}).unwrap();
    assert_eq!(refusals(&folder), [None, lacks(1)]);

    fs::rename(new.join("server-1.shard"), served.join("new.shard")).unwrap();
    fs::write(served.join("junk.shard"), "junk").unwrap();
    assert_eq!(folder.refresh().len(), 1);
    assert_eq!(refusals(&folder), [None, None]);

    fs::remove_file(served.join("old.shard")).unwrap();
    assert!(folder.refresh().is_empty());
    assert_eq!(refusals(&folder), [lacks(0), None]);
}

/// Wants the work to stop once it has been asked so often.
struct Impatient(std::sync::atomic::AtomicIsize);

impl privmul::Progress for Impatient {
    fn stage(&self, _: &str, _: usize) {}

    fn advance(&self, _: usize) {}

    fn is_cancelled(&self) -> bool {
        self.0.fetch_sub(1, std::sync::atomic::Ordering::Relaxed) <= 0
    }
}

#[test]
fn an_index_that_is_cancelled_at_any_point_leaves_nothing() {
    use privmul::search::{Corpus, IndexOptions};

    let scratch = tempfile::tempdir().unwrap();
    let vectors = scattered(1, 40, 4);
    let mut patience = 0;
    loop {
        let progress = Impatient(patience.into());
        let folder = LibraryFolder::new(scratch.path().join("idx")).with_progress(&progress);
        let corpus = Corpus::default().vectors(&vectors);
        let Err(error) = corpus.in_folder(&IndexOptions::new(3, 1), &folder) else { break };
        assert!(matches!(error.kind(), ErrorKind::Cancelled(_)), "{error}");
        let left = std::fs::read_dir(scratch.path().join("idx")).map_or(0, Iterator::count);
        assert_eq!(left, 0, "after {patience} looks");
        patience += 1;
    }
    assert!(patience > 20);
}
