//! Every public item that came with format 3, with its signature. Never edit this file.

use std::borrow::Cow;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::{Duration, Instant};

use privmul::audit::{Audit, Exposure, Finding, NextStep, Report, Reveals};
use privmul::errors::{
    ArrayError, Cancelled, CaseError, Damage, FolderError, LibraryError, MatchError, NoSuchKernel,
    ResponseError, SecretError, ServeError, SliceError, VerdictError,
};
use privmul::explain::{
    CheckSteps, Difference, Exponent, ExponentSum, ExponentTable, FPMM_EXAMPLE, LIAR_EXAMPLE,
    LiarSteps, Polynomial, ProductBlock, QueryPart, Residues, Role, ServerSteps, SlotSteps, Steps,
    Suspect, Term, WorkedCase, differences,
};
use privmul::inspect::{Artifact, ElementArray, for_each, for_each_with_key, from_value, outlined};
use privmul::names::{
    Columns, Partner, are_names, as_permutation, by_name, find_all, is_intercept, left_out,
};
use privmul::plan::{
    Asymptotic, Cost, Earlier, Frontier, Plan, Priced, Question, Resources, Round, Setting, Shape,
    Shortage, Unlisted,
};
use privmul::search::{
    Condition, Corpus, Document, DocumentFault, Hit, Index, IndexOptions, IndexUpdate, Indexed,
    LONGEST_ID, LongRecords, Metric, Recall, Search, SearchError, SearchOptions, Texts, Vectors,
    Wear,
};
use privmul::session::{
    Activity, Exchange, Failure, InProcess, Outgoing, ServerRecord, Session, SessionError,
    SessionOptions, Totals, Transport,
};
use privmul::{
    Array, Cancel, Caveat, DEFAULT_PRIME, Decoded, Degrees, Dependence, Element, Error, ErrorKind,
    FileProblem, FolderHooks, FrameReader, Guarantee, Holdings, Id, Incoming, Item, Job, Labels,
    Library, LibraryFolder, Limit, LookupTable, MANIFEST_FILE, MAX_DIMENSION, MAX_MATRICES,
    MAX_SERVERS, Merger, NumberKind, Options, Packed, Packing, Precision, Precompute, Problem,
    Progress, Queries, Query, QuerySummary, Recovery, Refusal, Request, Response, ResponseSet,
    Result, SecretKey, Served, Server, Shard, ShardFile, ShardFolder, ShardWriter, SharedBuffer,
    Side, Slice, SliceResponse, StagedLibrary, Store, StoreOptions, Strategy, StreamHooks, Team,
    Ticket, Unanswered, Update, Values, Verdict, kernel_name, safe_name, shard_file,
};
use serde::Serialize;
use serde_json::Value;

use crate::AutoTraits;

#[test]
fn a_session_filters_a_search_and_looks_up_an_id() -> Result<()> {
    let vectors = Array::from_rows(&[[1.0, 0.0], [0.6, 0.8], [0.0, 1.0]])?;
    let documents =
        vec![r#"{"id":"e","year":2021}"#, r#"{"id":"ne","year":2024}"#, r#"{"id":"n"}"#];
    let mut options = IndexOptions::new(3, 1);
    options.id_field = Some("id".into());
    options.filter_fields = vec!["year".into()];
    let corpus = Corpus::default().vectors(&vectors).documents(&documents);
    let (indexed, shards) = corpus.in_memory(&options)?;

    let mut session = Session::new(SessionOptions::default());
    for (server, shards) in (1..).zip(shards) {
        session.add_server(server, InProcess::new(Server::new(shards)));
    }
    let mut ask = |queries| session.ask(queries)?.items();

    let search = indexed.index.search(SearchOptions::default())?;
    let found = search.look_up(&["n", "s"], &mut ask)?;
    assert_eq!(found[0].as_ref().map(|found| found.index), Some(2));
    assert!(found[1].is_none());

    let recent = search.with_conditions(&["year>=2022".parse()?])?;
    let hits = recent.run(&Array::from_rows(&[[0.0, 1.0]])?, &mut ask)?;
    let ids: Vec<_> = hits[0].iter().map(|hit| hit.id.as_deref()).collect();
    assert_eq!(ids, [Some("ne")]);
    Ok(())
}

/// A program's own type, with only the methods that the traits require.
struct Foreign;

fn array<'a>() {
    implements!(Array<'a>: Vectors);

    let _: fn(&Array<'a>) -> usize = Array::rows;
    let _: fn(&Array<'a>) -> usize = Array::cols;
    let _: fn(Array<'a>) -> Array<'static> = Array::into_owned;
    let _: fn(&Array<'a>, &[Option<usize>]) -> Result<Array<'static>> = Array::select_columns;
    let _: fn(&Array<'a>, usize, usize) -> Vec<usize> = Array::largest_in_row;
    let _: fn(Array<'a>) -> Array<'a> = Array::transposed;
}

fn cancel() {
    implements!(Cancel: Clone + Debug + Default + AutoTraits);

    let _: fn(&Cancel) = Cancel::cancel;
    let _: fn(&Cancel) -> bool = Cancel::is_cancelled;
}

fn caveat() {
    implements!(Caveat: Clone + Debug + Eq + AutoTraits);

    let _ = |higher_level: usize| Caveat::RulesOutPicks { higher_level };
    let _ = |higher_level: usize, matrix: String| Caveat::CostsAccuracy { higher_level, matrix };
}

const _: u64 = DEFAULT_PRIME;

fn decoded() {
    let _: fn(&Decoded) -> bool = Decoded::is_real;
    let _: fn(&Decoded) -> bool = Decoded::is_doubtful;
    let _: fn(&mut Decoded) = Decoded::remove_labels;
}

fn dependence() {
    implements!(Dependence: Copy + std::error::Error + AutoTraits);

    let _: Dependence = Dependence::Padding;
    let _: Dependence = Dependence::Balance;
    let _: Dependence = Dependence::Order;
    let _: Dependence = Dependence::Width;
    let _: Dependence = Dependence::Names;
    let _: Dependence = Dependence::Range;
}

fn element() {
    implements!(Element: Copy + Debug + Eq + AutoTraits);

    let _: Element = Element::Bool;
    let _: Element = Element::I8;
    let _: Element = Element::I16;
    let _: Element = Element::I32;
    let _: Element = Element::I64;
    let _: Element = Element::U8;
    let _: Element = Element::U16;
    let _: Element = Element::U32;
    let _: Element = Element::U64;
    let _: Element = Element::F16;
    let _: Element = Element::Bf16;
    let _: Element = Element::F32;
    let _: Element = Element::F64;

    let _: fn(Element) -> &'static str = Element::name;
    let _: fn(Element) -> usize = Element::size;
}

fn error() {
    let _: fn(Error, &str) -> Error = Error::about;
    let _: fn(Error) -> Error = Error::unnamed;
}

fn error_kind() {
    let _: fn(FolderError) -> ErrorKind = ErrorKind::Folder;
    let _: fn(SessionError) -> ErrorKind = ErrorKind::Session;
    let _: fn(SecretError) -> ErrorKind = ErrorKind::Secret;
    let _: fn(SliceError) -> ErrorKind = ErrorKind::Slice;
    let _: fn(Cancelled) -> ErrorKind = ErrorKind::Cancelled;
}

fn file_problem() {
    implements!(FileProblem: Debug + AutoTraits);

    let _: fn(FileProblem) -> Error = |value| value.error;
    let _: fn(FileProblem) -> bool = |value| value.has_changed;
}

fn folder_hooks<T: FolderHooks>() {
    let _: fn(&T, &Path) -> io::Result<()> = T::check_replaceable;
    let _: fn(&T, &Path) = T::add_temporary;
    let _: fn(&T, &Path) = T::forget_temporary;
    let _: fn(&T, &mut dyn FnMut()) = T::uninterrupted;
}

impl FolderHooks for Foreign {}

fn frame_reader<'a>() {
    implements!(FrameReader<'a>: Read + Unpin);

    let _: [u8; 8] = FrameReader::MAGIC;
}

fn frame_reader_new<'a>(input: &str, stream: impl Read + 'a) -> FrameReader<'a> {
    FrameReader::new(input, stream)
}

fn frame_reader_in_place<'a>(input: &str, bytes: impl SharedBuffer) -> FrameReader<'a> {
    FrameReader::in_place(input, bytes)
}

fn frame_reader_shard_owners<'a>(value: FrameReader<'a>) -> impl Iterator<Item = Option<usize>> {
    FrameReader::shard_owners(value)
}

fn holdings() {
    implements!(Holdings: Clone + Debug + AutoTraits);

    let _: fn(&Holdings) -> bool = Holdings::is_empty;
}

fn id() {
    implements!(Id: Copy + Debug + Default + Display + FromStr + Hash + Ord + Serialize + AutoTraits);
}

fn incoming<'r>() {
    implements!(Incoming<'r>: Unpin);

    let _: fn(FrameReader<'r>) -> Result<Incoming<'r>> = Incoming::wait;
}

fn incoming_responses<'r>(
    value: Incoming<'r>,
    ticket: &Ticket,
) -> impl Iterator<Item = Result<Response>> {
    Incoming::responses(value, ticket)
}

fn job() {
    implements!(Job: Debug + AutoTraits);

    let _: fn(Job, Cancel) -> Job = Job::with_cancel;
    let _: fn(&Job) -> bool = Job::is_cancelled;
    let _: fn(&Job) -> u128 = Job::work;
    let _: fn(&Job, &Job) -> bool = Job::can_share_pass_with;
}

fn library() {
    let _: fn(&Library) -> Id = Library::id;
    let _: fn(&Library) -> Side = Library::side;
    let _: fn(&Library) -> Option<Id> = Library::left_of;
    let _: fn(&Library) -> NumberKind = Library::numbers;
    let _: fn(&Library) -> bool = Library::is_index;
    let _: fn(&Library) -> usize = Library::column_bands;
    let _: fn(&Library) -> Vec<u64> = Library::primes;
    let _: fn(&Library) -> Precision = Library::precision;
    let _: fn(&Library) -> bool = Library::has_shared_balance;
    let _: fn(&Library, usize) -> Option<&str> = Library::name;
    let _: fn(&Library, usize) -> Option<(usize, usize)> = Library::shape;
    let _: fn(&Library, usize) -> Option<&Labels> = Library::labels;
    let _: fn(&Library) -> (usize, usize) = Library::padded_shape;
    let _: fn(&Library) -> (usize, usize) = Library::blocks;
    let _: fn(&Library, Side) -> std::result::Result<(), LibraryError> = Library::require_side;
    let _: fn(&Library, &Library) -> std::result::Result<(), LibraryError> = Library::accept_left;
    let _: fn(&Library) -> Option<&str> = Library::dwarfed_matrix;
    let _: fn(&Library) -> f64 = Library::padding;
    let _: fn(&Library) -> bool = Library::is_secret;
    let _: fn(&Library) -> bool = Library::is_locked;
}

fn library_unlock<'k>(value: Library, key: impl Into<Option<&'k SecretKey>>) -> Result<Library> {
    Library::unlock(value, key)
}

fn library_folder<'a>() {
    implements!(LibraryFolder<'a>: Clone + Debug + Send + Sync + Unpin);

    let _: fn(LibraryFolder<'a>, bool) -> LibraryFolder<'a> = LibraryFolder::replace;
    let _: fn(LibraryFolder<'a>, &'a dyn FolderHooks) -> LibraryFolder<'a> =
        LibraryFolder::with_hooks;
    let _: fn(LibraryFolder<'a>, &'a dyn Progress) -> LibraryFolder<'a> =
        LibraryFolder::with_progress;
    let _: fn(&LibraryFolder<'a>) -> Result<()> = LibraryFolder::check;
    let _: fn(&LibraryFolder<'a>, usize) -> Result<StagedLibrary<'a>> = LibraryFolder::stage;
}

fn library_folder_new<'a>(path: impl Into<PathBuf>) -> LibraryFolder<'a> {
    LibraryFolder::new(path)
}

fn library_folder_store<'a>(
    value: &LibraryFolder<'a>,
    store: Store<'_>,
    matrices: &[(impl AsRef<str>, Array<'_>)],
) -> Result<Library> {
    LibraryFolder::store(value, store, matrices)
}

fn library_folder_store_records<'a>(
    value: &LibraryFolder<'a>,
    store: Store<'_>,
    records: &[(impl AsRef<str>, impl AsRef<[u8]>)],
) -> Result<Library> {
    LibraryFolder::store_records(value, store, records)
}

fn library_folder_update<'a>(
    value: &LibraryFolder<'a>,
    update: Update<'_>,
    matrices: &[(impl AsRef<str>, Array<'_>)],
) -> Result<Library> {
    LibraryFolder::update(value, update, matrices)
}

fn library_folder_update_records<'a>(
    value: &LibraryFolder<'a>,
    update: Update<'_>,
    records: &[(impl AsRef<str>, impl AsRef<[u8]>)],
) -> Result<Library> {
    LibraryFolder::update_records(value, update, records)
}

fn limit() {
    let _: Limit = Limit::Memory;
    let _: Limit = Limit::Frames;
}

fn lookup_table() {
    let _: fn(FrameReader<'_>) -> Result<LookupTable> = LookupTable::from_reader;
}

const _: &str = MANIFEST_FILE;

const _: usize = MAX_DIMENSION;

const _: usize = MAX_MATRICES;

const _: usize = MAX_SERVERS;

fn merger() {
    implements!(Merger: Debug + Default + AutoTraits);

    let _: fn(&mut Merger, usize, &SliceResponse) -> Result<()> = Merger::add;
}

fn merger_write_whole(value: &mut Merger, out: impl Write) -> Result<()> {
    Merger::write_whole(value, out)
}

fn merger_finish(value: Merger, out: impl Write) -> Result<()> {
    Merger::finish(value, out)
}

fn number_kind() {
    implements!(NumberKind: Copy + Debug + Eq + AutoTraits);

    let _: NumberKind = NumberKind::Modular;
    let _: NumberKind = NumberKind::Integer;
    let _: NumberKind = NumberKind::Real;
    let _: NumberKind = NumberKind::Bytes;
}

fn options() {
    let _: fn(&mut Options, &Library, Problem, Option<&Library>) -> Option<Dependence> =
        Options::even_out_levels;
    let _: fn(Options, f64, f64) -> Options = Options::rates;
    let _: fn(&Options) -> [usize; 2] = Options::levels;
    let _: fn(&Options) -> bool = Options::is_checked;
}

fn packed<'a>() {
    implements!(Packed<'a>: Copy + Debug + PartialEq + Vectors + AutoTraits);

    let _: fn(usize, usize, &'a [u8], Packing) -> Result<Packed<'a>> = Packed::new;
    let _: fn(&Packed<'a>) -> (usize, usize) = Packed::shape;
    let _: fn(&Packed<'a>) -> Values<'a> = Packed::unpacked;
    let _: fn(Packed<'a>) -> Packed<'a> = Packed::transposed;
}

fn packing() {
    implements!(Packing: Copy + Debug + Eq + AutoTraits);

    let _: fn(Packing) -> Element = |value| value.element;
    let _: fn(Packing) -> bool = |value| value.big_endian;
    let _: fn(Packing) -> usize = |value| value.start;
    let _: fn(Packing) -> isize = |value| value.row_step;
    let _: fn(Packing) -> isize = |value| value.col_step;

    let _: fn(Element, usize) -> Packing = Packing::by_rows;
}

fn precision() {
    let _: fn(Precision, &[u64]) -> bool = Precision::holds;
}

fn precompute<'a>() {
    let _: fn(&Precompute<'a>) -> usize = Precompute::products;
    let _: fn(&Precompute<'a>) -> (usize, usize) = Precompute::product_shape;
}

fn progress<T: Progress>() {
    let _: fn(&T) -> bool = T::is_cancelled;
}

fn queries() {
    let _: fn(&Queries) -> ResponseSet<'static> = Queries::responses;
    let _: fn(&Queries) -> &[Caveat] = Queries::caveats;
    let _: fn(&Queries) -> usize = Queries::servers_needed;
    let _: fn(&Queries) -> usize = Queries::elements;
}

fn query_summary() {
    implements!(QuerySummary: Clone + Debug + AutoTraits);

    let _: fn(QuerySummary) -> Id = |value| value.library;
    let _: fn(QuerySummary) -> Option<(Id, &'static str)> = |value| value.index;
    let _: fn(QuerySummary) -> Option<Id> = |value| value.left_library;
    let _: fn(QuerySummary) -> usize = |value| value.server;
    let _: fn(QuerySummary) -> Strategy = |value| value.strategy;
    let _: fn(QuerySummary) -> usize = |value| value.rows;
    let _: fn(QuerySummary) -> usize = |value| value.slots;
}

fn recovery<'a>() {
    let _: fn(&'a [ShardFile], Option<Library>, &'a dyn Progress) -> Result<Recovery<'a>> =
        Recovery::from_files;
}

fn recovery_unlock<'a, 'k>(
    value: Recovery<'a>,
    key: impl Into<Option<&'k SecretKey>>,
) -> Result<Recovery<'a>> {
    Recovery::unlock(value, key)
}

fn refusal() {
    implements!(Refusal: Clone + Eq + std::error::Error + AutoTraits);

    let _ = |held: Option<usize>| Refusal::OtherServer { held };
    let _: Refusal = Refusal::NothingHeld;
    let _ = |library: Id| Refusal::NoShard { library };
    let _: Refusal = Refusal::NoTable;
    let _: Refusal = Refusal::DamagedShard;
    let _ = |limit: Limit, found: u128, most: u128| Refusal::OverLimit { limit, found, most };
    let _ = |retry_after: Duration| Refusal::Busy { retry_after };
    let _: Refusal = Refusal::Cut;
    let _: Refusal = Refusal::Malformed;
    let _: Refusal = Refusal::Cancelled;
    let _: Refusal = Refusal::Failed;
    let _: Refusal = Refusal::Unexplained;

    let _: fn(&Refusal) -> &'static str = Refusal::outcome;
}

fn request<'a>() {
    let _: fn(&Request<'a>, Problem, Option<&Library>) -> Result<usize> = Request::servers_needed;
    let _: fn(&Request<'a>, Problem, Option<&Library>) -> Result<usize> = Request::responses_needed;
}

fn response_set<'t>() {
    let _: fn(&ResponseSet<'t>, usize) -> bool = ResponseSet::has;
    let _: fn(&ResponseSet<'t>) -> Vec<usize> = ResponseSet::incomplete;
    let _: fn(&ResponseSet<'t>) -> Vec<usize> = ResponseSet::equivocators;
}

fn response_set_ticket<'t, 'r>(value: &'r ResponseSet<'t>) -> &'r Ticket {
    ResponseSet::ticket(value)
}

fn secret_key() {
    implements!(SecretKey: Clone + Debug + AutoTraits);

    let _: fn() -> Result<SecretKey> = SecretKey::generate;
    let _: fn(&Path) -> Result<SecretKey> = SecretKey::open;
    let _: fn(&SecretKey, &Path) -> Result<()> = SecretKey::save;
    let _: fn(&Path) -> bool = SecretKey::is_in_file;
}

fn secret_key_read_from(input: impl Read) -> Result<SecretKey> {
    SecretKey::read_from(input)
}

fn served() {
    implements!(Served: Clone + Debug + AutoTraits);

    let _: fn(Served) -> Option<QuerySummary> = |value| value.query;
    let _: fn(Served) -> Option<usize> = |value| value.query_bytes;
    let _: fn(Served) -> usize = |value| value.response_bytes;
    let _: fn(Served) -> Duration = |value| value.time;
    let _: fn(Served) -> Option<Refusal> = |value| value.refusal;
    let _: fn(Served) -> bool = |value| value.would_fit_if_smaller;
}

fn server<'a>() {
    let _: fn(Server<'a>, Holdings) -> Server<'a> = Server::with_holdings;
    let _: fn(Server<'a>, Slice) -> Server<'a> = Server::with_slice;
    let _: fn(&Server<'a>, &Query) -> Result<Job, Unanswered> = Server::job;
    let _: fn(&Server<'a>, &[Job]) -> Vec<Result<Response, Unanswered>> = Server::answer_all;
}

fn server_serve_with<'a>(
    value: &Server<'a>,
    reader: FrameReader<'_>,
    out: impl Write,
    hooks: &mut dyn StreamHooks,
) -> Result<()> {
    Server::serve_with(value, reader, out, hooks)
}

fn shard() {
    let _: fn(FrameReader<'_>) -> Result<Shard> = Shard::from_reader;
}

fn shard_file_type() {
    implements!(ShardFile: Clone + Debug + AutoTraits);

    let _: fn(&Path) -> Result<ShardFile> = ShardFile::open;
    let _: fn(FrameReader<'_>) -> Result<ShardFile> = ShardFile::from_reader;
}

fn shard_folder() {
    implements!(ShardFolder: Debug + Send + Sync + Unpin);

    let _: fn(ShardFolder, Slice) -> ShardFolder = ShardFolder::with_slice;
    let _: fn(&ShardFolder) -> Holdings = ShardFolder::holdings;
    let _: fn(&mut ShardFolder) -> Vec<FileProblem> = ShardFolder::refresh;
    let _: fn(&ShardFolder, &[u8], &Cancel) -> Result<Vec<u8>> = ShardFolder::follow;
}

fn shard_folder_open(paths: &[PathBuf], warn: impl FnMut(FileProblem)) -> Result<ShardFolder> {
    ShardFolder::open(paths, warn)
}

fn shard_folder_open_with(
    paths: &[PathBuf],
    opener: impl Fn(&Path) -> io::Result<FrameReader<'static>> + Send + Sync + 'static,
    warn: impl FnMut(FileProblem),
) -> Result<ShardFolder> {
    ShardFolder::open_with(paths, opener, warn)
}

fn shard_folder_leading(value: ShardFolder, team: impl Team + 'static) -> Result<ShardFolder> {
    ShardFolder::leading(value, team)
}

fn shard_writer_library<'a, 'r, W: Write + Seek + Send>(
    value: &'r ShardWriter<'a, W>,
) -> &'r Library {
    ShardWriter::library(value)
}

fn side() {
    implements!(Side: Copy + Debug + Eq + AutoTraits);

    let _: Side = Side::Right;
    let _: Side = Side::Left;
}

fn slice() {
    implements!(Slice: Copy + Debug + Display + Eq + FromStr + AutoTraits);

    let _: usize = Slice::MOST;
    let _: fn(usize, usize) -> std::result::Result<Slice, SliceError> = Slice::new;
    let _: fn(Slice) -> usize = Slice::number;
    let _: fn(Slice) -> usize = Slice::count;
}

fn slice_response() {
    implements!(SliceResponse: Debug + AutoTraits);

    let _: fn(&mut FrameReader<'_>) -> Result<Option<SliceResponse>> = SliceResponse::read;
}

fn staged_library<'a>() {
    implements!(StagedLibrary<'a>: Debug + Send + Sync + Unpin);

    let _: fn(StagedLibrary<'a>, &Library) -> Result<u64> = StagedLibrary::commit;
}

fn staged_library_shards<'a>(value: &mut StagedLibrary<'a>) -> Vec<impl Write + Seek + Send> {
    StagedLibrary::shards(value)
}

fn store<'a>() {
    let _: fn(&Store<'a>, &str) -> Option<usize> = Store::find;
    let _: fn(&mut Store<'a>, usize, &str) -> bool = Store::rename;
}

fn store_options() {
    let _: fn(StoreOptions) -> Option<SecretKey> = |value| value.key;
}

fn strategy() {
    let _: fn(Strategy) -> &'static str = Strategy::summary;
    let _: fn(Strategy, Problem) -> bool = Strategy::supports;
}

fn stream_hooks<T: StreamHooks>() {
    let _: fn(&mut T, Error) = T::skipped;
    let _: fn(&mut T) -> Option<Holdings> = T::holdings;
    let _: fn(&T) -> bool = T::is_idle;
    let _: fn(&mut T, &Served) = T::arrived;
    let _: fn(&mut T, &Served) = T::served;
}

impl StreamHooks for Foreign {
    fn skipped(&mut self, _error: Error) {
        unreachable!()
    }
}

fn team<T: Team>() {
    let _: fn(&T) -> usize = T::size;
    let _: fn(&mut T, &[u8]) = T::broadcast;
    let _: fn(&mut T, &dyn Fn() -> bool, &mut dyn FnMut(&[u8])) = T::gather;
}

impl Team for Foreign {
    fn size(&self) -> usize {
        unreachable!()
    }

    fn broadcast(&mut self, _order: &[u8]) {
        unreachable!()
    }

    fn gather(&mut self, _is_cancelled: &dyn Fn() -> bool, _take: &mut dyn FnMut(&[u8])) {
        unreachable!()
    }
}

fn ticket() {
    let _: fn(&Ticket) -> Id = Ticket::id;
    let _: fn(&Ticket) -> Id = Ticket::library;
    let _: fn(&Ticket) -> Option<Id> = Ticket::left_library;
    let _: fn(&Ticket) -> Problem = Ticket::problem;
    let _: fn(&Ticket) -> &[usize] = Ticket::picks;
    let _: fn(&Ticket) -> Option<usize> = Ticket::product_rows;
    let _: fn(&Ticket) -> Option<&Library> = Ticket::fetched;
    let _: fn(&Ticket) -> f64 = Ticket::error_bound;
    let _: fn(&Ticket) -> Strategy = Ticket::strategy;
    let _: fn(&Ticket) -> bool = Ticket::needs_table;
    let _: fn(&Ticket) -> [usize; 2] = Ticket::split;
    let _: fn(&Ticket) -> Option<usize> = Ticket::slots;
    let _: fn(&Ticket) -> usize = Ticket::frames;
    let _: fn(&Ticket) -> usize = Ticket::checks;
    let _: fn(&Ticket) -> usize = Ticket::liars;
    let _: fn(&Ticket) -> usize = Ticket::quorum;
    let _: fn(&Ticket) -> usize = Ticket::awaited;
    let _: fn(&Ticket) -> bool = Ticket::has_guessable_tokens;
    let _: fn(FrameReader<'_>) -> Result<Ticket> = Ticket::from_reader;
}

fn ticket_unlock<'k>(value: Ticket, key: impl Into<Option<&'k SecretKey>>) -> Result<Ticket> {
    Ticket::unlock(value, key)
}

fn unanswered() {
    implements!(Unanswered: Clone + std::error::Error + AutoTraits);

    let _: fn(Unanswered) -> Refusal = |value| value.refusal;
    let _: fn(Unanswered) -> Error = |value| value.error;
}

fn values<'a>() {
    let _: fn(Packed<'a>) -> Values<'a> = Values::Packed;
}

fn verdict<'t>() {
    let _: fn(&Verdict<'t>) -> bool = Verdict::has_unnamed_liars;
    let _: fn(&Verdict<'t>, &dyn Progress) -> Result<Decoded> = Verdict::product_with;
}

fn verdict_ticket<'t, 'r>(value: &'r Verdict<'t>) -> &'r Ticket {
    Verdict::ticket(value)
}

fn kernel_name_function() {
    let _: fn() -> std::result::Result<&'static str, NoSuchKernel> = kernel_name;
}

fn safe_name_function() {
    let _: fn(&str) -> String = safe_name;
}

fn shard_file_function() {
    let _: fn(usize) -> String = shard_file;
}

fn audit() {
    let _: fn(&Audit) -> bool = Audit::is_of_one_shard;
}

fn exposure() {
    implements!(Exposure: Copy + Debug + Default + Ord + Serialize + AutoTraits);

    let _: Exposure = Exposure::Nothing;
    let _: Exposure = Exposure::Part;
    let _: Exposure = Exposure::All;
}

fn finding() {
    let _: fn(Finding) -> Option<NextStep> = |value| value.next_step;
}

fn next_step() {
    implements!(NextStep: Debug + AutoTraits);

    let _: NextStep = NextStep::GiveTicket;
    let _: NextStep = NextStep::GiveManifest;
    let _: NextStep = NextStep::GiveAllFiles;
    let _: NextStep = NextStep::RepairShard;
    let _: NextStep = NextStep::DropServer;
    let _: NextStep = NextStep::FindWhoChangedIt;
    let _: NextStep = NextStep::QueryAgain;
    let _: NextStep = NextStep::UseFreshMasks;
    let _: fn(Error) -> NextStep = NextStep::Mend;
}

fn audit_outcome() {
    implements!(privmul::audit::Outcome: Copy + Debug + Eq + Serialize + AutoTraits);

    let _: privmul::audit::Outcome = privmul::audit::Outcome::Passed;
    let _: privmul::audit::Outcome = privmul::audit::Outcome::Fault;
    let _: privmul::audit::Outcome = privmul::audit::Outcome::Unchecked;
    let _: privmul::audit::Outcome = privmul::audit::Outcome::Note;
}

fn report() {
    let _: fn(&Report) -> &Reveals = Report::reveals;
    let _: fn(&Report, privmul::audit::Outcome) -> usize = Report::count;
}

fn reveals() {
    implements!(Reveals: Debug + Default + Serialize + AutoTraits);

    let _: fn(Reveals) -> Exposure = |value| value.matrix;
    let _: fn(Reveals) -> Exposure = |value| value.pick;
    let _: fn(Reveals) -> Exposure = |value| value.left_pick;
}

fn array_error() {
    let _: ArrayError = ArrayError::OutsideBytes;
}

fn cancelled() {
    implements!(Cancelled: std::error::Error + AutoTraits);
}

fn case_error() {
    let _ = |servers: usize| CaseError::Lies { servers };
}

fn damage() {
    let _: Damage = Damage::OnlyPages;
}

fn folder_error() {
    implements!(FolderError: std::error::Error + Send + Sync + Unpin);

    let _ = |folder: PathBuf| FolderError::HoldsLibrary { folder };
    let _ = |folder: PathBuf| FolderError::NoShards { folder };
    let _ = |path: PathBuf| FolderError::NotAFile { path };
    let _ = |folder: PathBuf| FolderError::Busy { folder };
    let _ = |path: PathBuf, cause: io::Error| FolderError::Protected { path, cause };
    let _ = |path: PathBuf, cause: io::Error| FolderError::Read { path, cause };
    let _ = |path: PathBuf, cause: io::Error| FolderError::Write { path, cause };
    let _ = |folder: PathBuf, cause: io::Error, old_files: PathBuf| FolderError::NotUndone {
        folder,
        cause,
        old_files,
    };
}

fn library_error() {
    let _: LibraryError = LibraryError::UnequalCopies;
}

fn no_such_kernel() {
    implements!(NoSuchKernel: Clone + std::error::Error + AutoTraits);
}

fn response_error() {
    let _ =
        |server: usize, number: usize, count: usize| ResponseError::Slice { server, number, count };
}

fn secret_error() {
    implements!(SecretError: std::error::Error + Send + Sync + Unpin);

    let _: SecretError = SecretError::NeedsKey;
    let _: SecretError = SecretError::WrongKey;
    let _: SecretError = SecretError::Changed;
    let _: SecretError = SecretError::NotSealed;
    let _: SecretError = SecretError::StoredFactor;
    let _: SecretError = SecretError::NotAKey;
    let _: SecretError = SecretError::KeyAsPath;
    let _: SecretError = SecretError::WouldPublishKey;
    let _ = |path: PathBuf| SecretError::WouldReplaceKey { path };
    let _ = |path: PathBuf| SecretError::Exists { path };
    let _ = |verb: &'static str, path: PathBuf, cause: io::Error| SecretError::KeyFile {
        verb,
        path,
        cause,
    };
}

fn serve_error() {
    let _ = |server: usize, side: Side, library: Id| ServeError::OneSideMissing {
        server,
        side,
        library,
    };
    let _: ServeError = ServeError::Cancelled;
}

fn slice_error() {
    implements!(SliceError: std::error::Error + AutoTraits);

    let _: SliceError = SliceError::OutOfRange;
    let _: SliceError = SliceError::Whole;
    let _ = |what: &'static str, other: String| SliceError::Foreign { what, other };
    let _ = |slice: Slice, other: String| SliceError::Repeated { slice, other };
    let _ = |missing: Vec<usize>, count: usize, server: usize, present: Vec<String>| {
        SliceError::Missing { missing, count, server, present }
    };
    let _ = |slices: Vec<usize>| SliceError::NotEverywhere { slices };
    let _ = |slice: Slice, cause: String| SliceError::Unanswered { slice, cause };
}

fn check_steps() {
    implements!(CheckSteps: Clone + Debug + AutoTraits);

    let _: fn(CheckSteps) -> Residues = |value| value.secrets;
    let _: fn(CheckSteps) -> Residues = |value| value.shared;
    let _: fn(CheckSteps) -> Vec<Residues> = |value| value.outcomes;
    let _: fn(CheckSteps) -> usize = |value| value.level;
    let _: fn(CheckSteps) -> u64 = |value| value.odds;
    let _: fn(CheckSteps) -> usize = |value| value.secrets_needed;
}

fn difference() {
    implements!(Difference: Clone + Debug + Eq + AutoTraits);

    let _: fn(Vec<u64>) -> Difference = Difference::Primes;
    let _: fn(usize) -> Difference = Difference::K;
    let _: fn(usize) -> Difference = Difference::ColumnBands;
    let _: fn(Vec<u64>) -> Difference = Difference::Points;
    let _: fn(Strategy) -> Difference = Difference::Strategy;
    let _: fn([usize; 2]) -> Difference = Difference::Split;
    let _: fn(usize) -> Difference = Difference::Secrecy;
    let _: fn(usize) -> Difference = Difference::LeftPrivacy;
    let _: fn(usize) -> Difference = Difference::Privacy;
    let _: fn(Option<Degrees>) -> Difference = Difference::Degrees;
    let _: fn(usize) -> Difference = Difference::Pick;
}

fn exponent() {
    implements!(Exponent: Copy + Debug + AutoTraits);

    let _: fn(Exponent) -> usize = |value| value.value;
    let _: fn(Exponent) -> Term = |value| value.term;
}

fn exponent_sum() {
    implements!(ExponentSum: Copy + Debug + AutoTraits);

    let _: fn(ExponentSum) -> usize = |value| value.value;
    let _: fn(ExponentSum) -> bool = |value| value.is_wanted;
    let _: fn(ExponentSum) -> bool = |value| value.collides;
}

fn exponent_table() {
    implements!(ExponentTable: Clone + Debug + AutoTraits);

    let _: fn(ExponentTable) -> &'static str = |value| value.polynomials;
    let _: fn(ExponentTable) -> Option<Degrees> = |value| value.degrees;
    let _: fn(ExponentTable) -> Option<usize> = |value| value.family;
    let _: fn(ExponentTable) -> Vec<Exponent> = |value| value.left;
    let _: fn(ExponentTable) -> Vec<Exponent> = |value| value.right;
    let _: fn(ExponentTable) -> Vec<Vec<ExponentSum>> = |value| value.sums;
    let _: fn(ExponentTable) -> Vec<usize> = |value| value.wanted;
    let _: fn(ExponentTable) -> usize = |value| value.threshold;

    let _: fn(&[u8]) -> Option<ExponentTable> = ExponentTable::of_colliding_case;
}

const _: &[u8] = FPMM_EXAMPLE;

const _: &[u8] = LIAR_EXAMPLE;

fn liar_steps() {
    implements!(LiarSteps: Clone + Debug + AutoTraits);

    let _: fn(LiarSteps) -> Vec<Suspect> = |value| value.servers;
    let _: fn(LiarSteps) -> Vec<u64> = |value| value.syndromes;
    let _: fn(LiarSteps) -> Vec<u64> = |value| value.locator;
}

fn polynomial() {
    implements!(Polynomial: Clone + Debug + AutoTraits);

    let _: fn(Polynomial) -> Vec<usize> = |value| value.indices;
    let _: fn(Polynomial) -> Vec<(Residues, i64)> = |value| value.terms;
}

fn product_block() {
    implements!(ProductBlock: Clone + Debug + AutoTraits);

    let _: fn(ProductBlock) -> [usize; 2] = |value| value.place;
    let _: fn(ProductBlock) -> Vec<u64> = |value| value.weights;
    let _: fn(ProductBlock) -> Residues = |value| value.value;
}

fn query_part() {
    implements!(QueryPart: Clone + Debug + AutoTraits);

    let _: fn(QueryPart) -> Role = |value| value.role;
    let _: fn(QueryPart) -> Vec<i64> = |value| value.mask_exponents;
    let _: fn(QueryPart) -> Vec<Vec<Polynomial>> = |value| value.slots;
}

fn residues() {
    implements!(Residues: Clone + Debug + Eq + AutoTraits);

    let _: fn(Residues) -> usize = |value| value.cols;
    let _: fn(Residues) -> Vec<u64> = |value| value.entries;
}

fn role() {
    implements!(Role: Copy + Debug + Eq + AutoTraits);

    let _: Role = Role::Selectors;
    let _: Role = Role::LeftSelectors;
    let _: Role = Role::PairSelectors;
    let _: Role = Role::Share;
    let _: Role = Role::Shares;

    let _: fn(Role) -> &'static str = Role::key;
}

fn server_steps() {
    implements!(ServerSteps: Clone + Debug + AutoTraits);

    let _: fn(ServerSteps) -> u64 = |value| value.point;
    let _: fn(ServerSteps) -> Vec<Residues> = |value| value.shard;
    let _: fn(ServerSteps) -> Option<Vec<Residues>> = |value| value.left_shard;
    let _: fn(ServerSteps) -> Option<Vec<Residues>> = |value| value.table;
    let _: fn(ServerSteps) -> Vec<SlotSteps> = |value| value.slots;
}

fn slot_steps() {
    implements!(SlotSteps: Clone + Debug + AutoTraits);

    let _: fn(SlotSteps) -> Vec<Vec<Residues>> = |value| value.received;
    let _: fn(SlotSteps) -> Option<Residues> = |value| value.folded_left;
    let _: fn(SlotSteps) -> Option<Residues> = |value| value.folded_right;
    let _: fn(SlotSteps) -> Residues = |value| value.response;
}

fn steps() {
    implements!(Steps: Clone + Debug + AutoTraits);

    let _: fn(Steps) -> Problem = |value| value.problem;
    let _: fn(Steps) -> u64 = |value| value.modulus;
    let _: fn(Steps) -> usize = |value| value.k;
    let _: fn(Steps) -> usize = |value| value.column_bands;
    let _: fn(Steps) -> Strategy = |value| value.strategy;
    let _: fn(Steps) -> [usize; 2] = |value| value.split;
    let _: fn(Steps) -> Guarantee = |value| value.guarantee;
    let _: fn(Steps) -> Vec<Residues> = |value| value.left;
    let _: fn(Steps) -> usize = |value| value.left_pick;
    let _: fn(Steps) -> Vec<Residues> = |value| value.right;
    let _: fn(Steps) -> usize = |value| value.pick;
    let _: fn(Steps) -> Option<CheckSteps> = |value| value.check;
    let _: fn(Steps) -> Vec<Vec<Vec<Residues>>> = |value| value.left_blocks;
    let _: fn(Steps) -> Vec<Vec<Vec<Residues>>> = |value| value.right_blocks;
    let _: fn(Steps) -> Vec<u64> = |value| value.anchors;
    let _: fn(Steps) -> Vec<Vec<u64>> = |value| value.anchor_weights;
    let _: fn(Steps) -> Vec<Residues> = |value| value.mixed;
    let _: fn(Steps) -> Vec<Polynomial> = |value| value.stored_right;
    let _: fn(Steps) -> Vec<Polynomial> = |value| value.stored_left;
    let _: fn(Steps) -> Vec<QueryPart> = |value| value.parts;
    let _: fn(Steps) -> bool = |value| value.has_own_masks;
    let _: fn(Steps) -> Option<Polynomial> = |value| value.folded_right;
    let _: fn(Steps) -> Option<Polynomial> = |value| value.folded_left;
    let _: fn(Steps) -> ExponentTable = |value| value.exponents;
    let _: fn(Steps) -> &'static str = |value| value.server_work;
    let _: fn(Steps) -> Vec<ServerSteps> = |value| value.servers;
    let _: fn(Steps) -> Option<LiarSteps> = |value| value.liars;
    let _: fn(Steps) -> Vec<usize> = |value| value.used;
    let _: fn(Steps) -> bool = |value| value.is_lifted;
    let _: fn(Steps) -> Vec<Polynomial> = |value| value.response_polynomials;
    let _: fn(Steps) -> Vec<ProductBlock> = |value| value.product_blocks;
    let _: fn(Steps) -> Residues = |value| value.product;
}

fn suspect() {
    implements!(Suspect: Copy + Debug + AutoTraits);

    let _: fn(Suspect) -> u64 = |value| value.error;
    let _: fn(Suspect) -> u64 = |value| value.value;
    let _: fn(Suspect) -> u64 = |value| value.weight;
    let _: fn(Suspect) -> u64 = |value| value.locator_value;
}

fn term() {
    implements!(Term: Copy + Debug + Eq + AutoTraits);

    let _: fn([usize; 2]) -> Term = Term::Block;
    let _: Term = Term::Mask;
    let _: Term = Term::Value;
    let _: Term = Term::Rest;
}

fn worked_case() {
    let _: fn(&WorkedCase) -> &str = WorkedCase::title;
    let _: fn(&WorkedCase) -> Steps = WorkedCase::steps;
    let _: fn(&WorkedCase) -> bool = WorkedCase::has_expectations;
}

fn differences_function() {
    let _: fn(&[u8], &Request<'_>, Problem, Option<&Library>) -> Vec<Difference> = differences;
}

fn artifact<'a>() {
    implements!(Artifact<'a>: Serialize + AutoTraits);

    let _: fn(&Artifact<'a>) -> Value = Artifact::fields;
}

fn artifact_arrays<'a, 'r>(value: &'r Artifact<'a>) -> &'r [ElementArray<'a>] {
    Artifact::arrays(value)
}

fn artifact_write_line<'a>(value: &Artifact<'a>, out: impl Write) -> Result<()> {
    Artifact::write_line(value, out)
}

fn element_array<'a>() {
    implements!(ElementArray<'a>: AutoTraits);

    let _: fn(ElementArray<'a>) -> Option<usize> = |value| value.slot;
    let _: fn(ElementArray<'a>) -> &'static str = |value| value.key;
    let _: fn(ElementArray<'a>) -> Vec<usize> = |value| value.dimensions;

    let _: fn(&ElementArray<'a>) -> usize = ElementArray::count;
    let _: fn(&ElementArray<'a>, usize) -> u64 = ElementArray::get;
    let _: fn(&ElementArray<'a>) -> (usize, usize) = ElementArray::matrix_shape;
}

fn call_for_each(
    reader: FrameReader<'_>,
    with_values: bool,
    each: impl FnMut(&Artifact<'_>) -> Result<()>,
) -> Result<()> {
    for_each(reader, with_values, each)
}

fn call_for_each_with_key(
    reader: FrameReader<'_>,
    with_values: bool,
    key: Option<&SecretKey>,
    each: impl FnMut(&Artifact<'_>) -> Result<()>,
) -> Result<()> {
    for_each_with_key(reader, with_values, key, each)
}

fn from_value_function() {
    let _: fn(Value) -> Result<Vec<u8>> = from_value;
}

fn call_outlined(value: &impl Serialize) -> Vec<u8> {
    outlined(value)
}

fn names_found() {
    implements!(privmul::names::Found: Copy + Debug + Eq + AutoTraits);

    let _: fn(usize) -> privmul::names::Found = privmul::names::Found::At;
    let _: privmul::names::Found = privmul::names::Found::Ambiguous;
    let _: privmul::names::Found = privmul::names::Found::Missing;

    let _: fn(privmul::names::Found) -> Option<usize> = privmul::names::Found::place;
}

fn partner() {
    implements!(Partner: Clone + AutoTraits);

    let _: fn(&Library, usize) -> Option<Partner> = Partner::of_pick;
    let _: fn(&Index) -> Partner = Partner::of_index;
    let _: fn(&[Partner]) -> Option<Partner> = Partner::for_all;
    let _: fn(&Partner) -> Option<&[String]> = Partner::row_labels;
    let _: fn(&Partner, &Array<'_>) -> std::result::Result<Option<Columns>, MatchError> =
        Partner::columns_of;
    let _: fn(&Partner, &Columns, usize) -> bool = Partner::is_reordered_by_numbers;
    let _: fn(&Partner, &Array<'_>) -> Option<MatchError> = Partner::doubt_about_position;
}

fn are_names_function() {
    let _: fn(&[String]) -> bool = are_names;
}

fn as_permutation_function() {
    let _: fn(&Columns, usize) -> Option<Vec<usize>> = as_permutation;
}

fn by_name_function() {
    let _: fn(&[String], &[String]) -> std::result::Result<Option<Columns>, MatchError> = by_name;
}

fn call_find_all(
    wanted: &[impl AsRef<str>],
    given: &[impl AsRef<str>],
) -> Vec<privmul::names::Found> {
    find_all(wanted, given)
}

fn is_intercept_function() {
    let _: fn(&str) -> bool = is_intercept;
}

fn left_out_function() {
    let _: fn(&Columns, usize) -> Vec<usize> = left_out;
}

fn asymptotic() {
    implements!(Asymptotic: Copy + Debug + Serialize + AutoTraits);

    let _: fn(Asymptotic) -> f64 = |value| value.storage;
    let _: fn(Asymptotic) -> f64 = |value| value.upload;
    let _: fn(Asymptotic) -> f64 = |value| value.download;
    let _: fn(Asymptotic) -> f64 = |value| value.encode;
    let _: fn(Asymptotic) -> f64 = |value| value.serve;
    let _: fn(Asymptotic) -> f64 = |value| value.decode;

    let _: fn(&Asymptotic) -> f64 = Asymptotic::communication;
    let _: fn(&Asymptotic) -> f64 = Asymptotic::computation;
}

fn cost() {
    implements!(Cost: Copy + Debug + Serialize + AutoTraits);

    let _: fn(Cost) -> u128 = |value| value.storage;
    let _: fn(Cost) -> u128 = |value| value.upload;
    let _: fn(Cost) -> u128 = |value| value.download;
    let _: fn(Cost) -> u128 = |value| value.encode;
    let _: fn(Cost) -> u128 = |value| value.serve;
    let _: fn(Cost) -> u128 = |value| value.decode;
    let _: fn(Cost) -> u128 = |value| value.product;
}

fn earlier() {
    implements!(Earlier: Copy + Debug + Serialize + AutoTraits);

    let _: fn(Earlier) -> usize = |value| value.l;
    let _: fn(Earlier) -> usize = |value| value.p;
    let _: fn(Earlier) -> usize = |value| value.n;
    let _: fn(Earlier) -> usize = |value| value.threshold;
    let _: fn(Earlier) -> Asymptotic = |value| value.cost;
    let _: fn(Earlier) -> Cost = |value| value.exact;
    let _: fn(Earlier) -> Asymptotic = |value| value.paper;
}

fn frontier() {
    implements!(Frontier: Clone + Debug + Serialize + AutoTraits);

    let _: fn(Frontier) -> [usize; 2] = |value| value.split;
    let _: fn(Frontier) -> usize = |value| value.threshold;
    let _: fn(Frontier) -> Vec<usize> = |value| value.largest_privacy;
}

fn plan() {
    let _: fn(Plan) -> usize = |value| value.servers;
    let _: fn(Plan) -> Setting = |value| value.setting;
    let _: fn(Plan) -> usize = |value| value.liars;
    let _: fn(Plan) -> usize = |value| value.stragglers;
    let _: fn(Plan) -> usize = |value| value.least_threshold;
    let _: fn(Plan) -> Shape = |value| value.shape;
    let _: fn(Plan) -> Option<usize> = |value| value.picks;
    let _: fn(Plan) -> usize = |value| value.element_bytes;
    let _: fn(Plan) -> Resources = |value| value.resources;
    let _: fn(Plan) -> usize = |value| value.least_servers;
    let _: fn(Plan) -> Vec<Priced> = |value| value.options;
    let _: fn(Plan) -> Option<Priced> = |value| value.recommended;
    let _: fn(Plan) -> Option<Unlisted> = |value| value.unlisted;
    let _: fn(Plan) -> Vec<Earlier> = |value| value.models;
    let _: fn(Plan) -> Frontier = |value| value.collusion;

    let _: fn(&Plan) -> bool = Plan::suits_fast_primes;
}

fn priced() {
    implements!(Priced: Clone + Debug + Serialize + AutoTraits);

    let _: fn(Priced) -> Strategy = |value| value.strategy;
    let _: fn(Priced) -> [usize; 2] = |value| value.split;
    let _: fn(Priced) -> Option<Degrees> = |value| value.degrees;
    let _: fn(Priced) -> Option<usize> = |value| value.family;
    let _: fn(Priced) -> usize = |value| value.threshold;
    let _: fn(Priced) -> usize = |value| value.spare;
    let _: fn(Priced) -> Option<usize> = |value| value.checks;
    let _: fn(Priced) -> Cost = |value| value.cost;
    let _: fn(Priced) -> f64 = |value| value.seconds;
    let _: fn(Priced) -> Asymptotic = |value| value.paper;
}

fn question() {
    let _: fn(usize, usize, usize, usize, Precision) -> Question = Question::for_records;
    let _: fn(Question, usize) -> Question = Question::fetch;
    let _: fn(Question, usize) -> Question = Question::left_matrices;
}

fn resources() {
    implements!(Resources: Copy + Debug + Serialize + AutoTraits);

    let _: fn(Resources) -> f64 = |value| value.bandwidth;
    let _: fn(Resources) -> f64 = |value| value.speed;
}

fn round() {
    implements!(Round: Clone + Debug + Serialize + AutoTraits);

    let _: fn(Round) -> &'static str = |value| value.part;
    let _: fn(Round) -> usize = |value| value.picks;
    let _: fn(Round) -> Strategy = |value| value.strategy;
    let _: fn(Round) -> usize = |value| value.threshold;
    let _: fn(Round) -> usize = |value| value.element_bytes;
    let _: fn(Round) -> Cost = |value| value.cost;
    let _: fn(Round) -> u128 = |value| value.stored_bytes;
    let _: fn(Round) -> u128 = |value| value.bytes;
    let _: fn(Round) -> f64 = |value| value.seconds;
}

fn setting() {
    implements!(Setting: Copy + Debug + Eq + Serialize + AutoTraits);

    let _: fn(Setting) -> Problem = |value| value.problem;
    let _: fn(Setting) -> usize = |value| value.k;
    let _: fn(Setting) -> usize = |value| value.column_bands;
    let _: fn(Setting) -> usize = |value| value.secrecy;
    let _: fn(Setting) -> usize = |value| value.privacy;
}

fn shape() {
    implements!(Shape: Copy + Debug + Eq + Serialize + AutoTraits);

    let _: fn(Shape) -> usize = |value| value.rows;
    let _: fn(Shape) -> usize = |value| value.inner;
    let _: fn(Shape) -> usize = |value| value.cols;
    let _: fn(Shape) -> usize = |value| value.matrices;
    let _: fn(Shape) -> usize = |value| value.left_matrices;
}

fn shortage() {
    implements!(Shortage: Copy + Debug + AutoTraits);

    let _: fn(Shortage) -> bool = |value| value.can_fetch;
    let _: fn(Shortage) -> usize = |value| value.usual_servers;
    let _: fn(Shortage) -> Option<(Strategy, usize)> = |value| value.leaner;
    let _: fn(Shortage) -> bool = |value| value.needs_larger_prime;

    let _: fn(&Library) -> Option<Shortage> = Shortage::of;
}

fn unlisted() {
    implements!(Unlisted: Clone + Debug + AutoTraits);

    let _: fn(Unlisted) -> Strategy = |value| value.strategy;
    let _: fn(Unlisted) -> usize = |value| value.least_servers;
    let _: fn(Unlisted) -> Vec<Priced> = |value| value.options;
}

fn condition() {
    implements!(Condition: Clone + Debug + FromStr + AutoTraits);
}

fn corpus<'a>() {
    implements!(Corpus<'a>: Copy + Debug + Default + Send + Sync + Unpin);

    let _: fn(&Corpus<'a>, &IndexOptions) -> Result<(Indexed, Vec<Vec<Shard>>)> = Corpus::in_memory;
    let _: fn(&Corpus<'a>, &IndexOptions, &LibraryFolder<'_>) -> Result<(Indexed, u64)> =
        Corpus::in_folder;
    let _: fn(Corpus<'a>, &'a dyn Vectors) -> Corpus<'a> = Corpus::vectors;
    let _: fn(Corpus<'a>, &'a dyn Texts) -> Corpus<'a> = Corpus::ids;
    let _: fn(Corpus<'a>, &'a dyn Texts) -> Corpus<'a> = Corpus::records;
    let _: fn(Corpus<'a>, &'a dyn Texts) -> Corpus<'a> = Corpus::documents;
}

fn corpus_write<'a, W: Write + Seek + Send>(
    value: &Corpus<'a>,
    options: &IndexOptions,
    outputs: Vec<W>,
    progress: &dyn Progress,
) -> Result<(Indexed, Vec<W>)> {
    Corpus::write(value, options, outputs, progress)
}

fn document<'a>() {
    implements!(Document<'a>: Debug + AutoTraits);

    let _: fn(&'a [u8]) -> std::result::Result<Document<'a>, DocumentFault> = Document::parse;
    let _: fn(&Document<'a>, &str) -> Option<&'a str> = Document::get;
    let _: fn(&Document<'a>, &str) -> std::result::Result<Cow<'a, str>, DocumentFault> =
        Document::id;
    let _: fn(&Document<'a>, &str) -> std::result::Result<Vec<f64>, DocumentFault> =
        Document::vector;
    let _: fn(&Document<'a>, Option<&str>) -> Vec<u8> = Document::to_json;
}

fn document_fields<'a, 'r>(value: &'r Document<'a>) -> impl Iterator<Item = &'r str> {
    Document::fields(value)
}

fn document_fault() {
    implements!(DocumentFault: Clone + Eq + std::error::Error + AutoTraits);

    let _: fn(String) -> DocumentFault = DocumentFault::NotAnObject;
    let _ = |field: String| DocumentFault::NoId { field };
    let _: DocumentFault = DocumentFault::IdType;
    let _: DocumentFault = DocumentFault::IdText;
    let _ = |id: String, first: usize| DocumentFault::RepeatedId { id, first };
    let _ = |field: String, found: &'static str, earlier: &'static str, first: Option<usize>| {
        DocumentFault::MixedTypes { field, found, earlier, first }
    };
    let _ = |field: String| DocumentFault::NotFilterable { field };
    let _ = |field: String| DocumentFault::TooManyValues { field };
    let _ = |field: String| DocumentFault::NoVector { field };
    let _ = |field: String| DocumentFault::NotAVector { field };
    let _ = |found: usize, wanted: usize| DocumentFault::Width { found, wanted };
    let _: DocumentFault = DocumentFault::TooLong;
    let _ = |id: String| DocumentFault::Present { id };
    let _ = |id: String| DocumentFault::Absent { id };
    let _ = |id: String| DocumentFault::Removed { id };
    let _: DocumentFault = DocumentFault::OutOfScale;

    let _: fn(DocumentFault, usize) -> SearchError = DocumentFault::at;
    let _: fn(&DocumentFault) -> bool = DocumentFault::is_about_the_id;
    let _: fn(&DocumentFault) -> Option<usize> = DocumentFault::earlier;
}

fn search_found() {
    implements!(privmul::search::Found: Clone + Debug + Eq + AutoTraits);

    let _: fn(privmul::search::Found) -> usize = |value| value.index;
    let _: fn(privmul::search::Found) -> Option<String> = |value| value.id;
    let _: fn(privmul::search::Found) -> Option<Vec<u8>> = |value| value.record;
    let _: fn(privmul::search::Found) -> bool = |value| value.is_truncated;
    let _: fn(privmul::search::Found) -> bool = |value| value.is_document;
}

fn hit() {
    let _: fn(Hit) -> Option<String> = |value| value.id;
    let _: fn(Hit) -> bool = |value| value.is_truncated;
    let _: fn(Hit) -> bool = |value| value.is_document;
}

fn index() {
    let _: fn(&Index) -> Option<Wear> = Index::wear;
    let _: fn(&Index) -> Metric = Index::metric;
    let _: fn(&Index) -> Option<&str> = Index::model;
    let _: fn(&Index) -> Option<&[String]> = Index::features;
    let _: fn(&Index) -> bool = Index::has_vectors;
    let _: fn(&Index) -> bool = Index::has_ids;
    let _: fn(&Index) -> bool = Index::has_records;
    let _: fn(&Index) -> &str = Index::id_field;
    let _: fn(&Index) -> Option<&str> = Index::vector_field;
    let _: fn(&Index) -> usize = Index::max_bytes;
}

fn index_filter_fields(value: &Index) -> impl Iterator<Item = &str> {
    Index::filter_fields(value)
}

fn index_filter_values<'r>(value: &'r Index, field: &str) -> Option<&'r [String]> {
    Index::filter_values(value, field)
}

fn index_options() {
    let _: fn(IndexOptions) -> Option<String> = |value| value.id_field;
    let _: fn(IndexOptions) -> Option<String> = |value| value.vector_field;
    let _: fn(IndexOptions) -> Vec<String> = |value| value.filter_fields;
    let _: fn(IndexOptions) -> Option<String> = |value| value.model;
    let _: fn(IndexOptions) -> Option<SecretKey> = |value| value.key;
}

fn index_update<'a>() {
    implements!(IndexUpdate<'a>: Debug + Send + Sync + Unpin);

    let _: fn(&'a Recovery<'a>) -> Result<IndexUpdate<'a>> = IndexUpdate::new;
    let _: fn(IndexUpdate<'a>, usize) -> Result<IndexUpdate<'a>> = IndexUpdate::with_servers;
    let _: fn(IndexUpdate<'a>, Corpus<'a>, usize) -> IndexUpdate<'a> = IndexUpdate::with_documents;
    let _: fn(&IndexUpdate<'a>) -> Result<(Indexed, Vec<Vec<Shard>>)> = IndexUpdate::in_memory;
    let _: fn(&IndexUpdate<'a>, &LibraryFolder<'_>) -> Result<(Indexed, u64)> =
        IndexUpdate::in_folder;
}

fn index_update_removing<'a>(
    value: IndexUpdate<'a>,
    ids: impl IntoIterator<Item = impl Into<String>>,
) -> IndexUpdate<'a> {
    IndexUpdate::removing(value, ids)
}

fn index_update_write<'a, W: Write + Seek + Send>(
    value: &IndexUpdate<'a>,
    outputs: Vec<W>,
    progress: &dyn Progress,
) -> Result<(Indexed, Vec<W>)> {
    IndexUpdate::write(value, outputs, progress)
}

fn indexed() {
    implements!(Indexed: Debug + AutoTraits);

    let _: fn(Indexed) -> Index = |value| value.index;
    let _: fn(Indexed) -> Option<Recall> = |value| value.recall;
    let _: fn(Indexed) -> Option<LongRecords> = |value| value.long_records;
}

const _: usize = LONGEST_ID;

fn long_records() {
    implements!(LongRecords: Copy + Debug + AutoTraits);

    let _: fn(LongRecords) -> usize = |value| value.count;
    let _: fn(LongRecords) -> usize = |value| value.longest;
    let _: fn(LongRecords) -> usize = |value| value.longest_of_rest;
}

fn metric() {
    let _: Metric = Metric::L2;
}

fn recall() {
    implements!(Recall: Copy + Debug + AutoTraits);

    let _: fn(Recall) -> usize = |value| value.queries;
    let _: fn(Recall) -> f64 = |value| value.usual;
    let _: fn(Recall) -> f64 = |value| value.with_all_probes;

    let _: fn(&Recall) -> bool = Recall::is_lost_to_rounding;
    let _: fn(&Recall) -> bool = Recall::needs_more_probes;
}

fn search<'a>() {
    let _: fn(Search<'a>, &[Condition]) -> Result<Search<'a>> = Search::with_conditions;
    let _: fn(&Search<'a>) -> Result<usize> = Search::servers_needed;
    let _: fn(&Search<'a>) -> Result<usize> = Search::responses_needed;
    let _: fn(&Search<'a>) -> Result<Vec<Round>> = Search::rounds;
    let _: fn(&Search<'a>) -> Result<Vec<Round>> = Search::lookup_rounds;
    let _: fn(&Search<'a>) -> Option<usize> = Search::shortfall;
}

fn search_mistyped_fields<'a, 'r>(value: &'r Search<'a>) -> impl Iterator<Item = &'r str> {
    Search::mistyped_fields(value)
}

fn search_of_version<'a, 'b>(value: &Search<'a>, index: &Index) -> Result<Search<'b>> {
    Search::of_version(value, index)
}

fn search_index<'a, 'r>(value: &'r Search<'a>) -> &'r Index {
    Search::index(value)
}

fn search_run_each<'a, E: From<Error>>(
    value: &Search<'a>,
    vectors: &Array<'_>,
    first: usize,
    ask: &mut dyn FnMut(Queries) -> Result<Vec<Item>, E>,
    found: &mut dyn FnMut(Vec<Vec<Hit>>) -> Result<(), E>,
) -> Result<(), E> {
    Search::run_each(value, vectors, first, ask, found)
}

fn search_look_up<'a, E: From<Error>>(
    value: &Search<'a>,
    ids: &[impl AsRef<str>],
    ask: impl FnMut(Queries) -> Result<Vec<Item>, E>,
) -> Result<Vec<Option<privmul::search::Found>>, E> {
    Search::look_up(value, ids, ask)
}

fn search_look_up_each<'a, E: From<Error>>(
    value: &Search<'a>,
    ids: &[impl AsRef<str>],
    ask: &mut dyn FnMut(Queries) -> Result<Vec<Item>, E>,
    found: &mut dyn FnMut(Vec<Option<privmul::search::Found>>) -> Result<(), E>,
) -> Result<(), E> {
    Search::look_up_each(value, ids, ask, found)
}

fn search_error() {
    let _ = |cluster: usize| SearchError::ClusterTooLarge { cluster };
    let _ = |ids: usize, rows: usize| SearchError::IdCount { ids, rows };
    let _ = |index: usize, fault: DocumentFault| SearchError::Document { index, fault };
    let _: SearchError = SearchError::Empty;
    let _: SearchError = SearchError::NothingToFindBy;
    let _: SearchError = SearchError::NoDocuments;
    let _: SearchError = SearchError::NoVectors;
    let _: SearchError = SearchError::NeedsVectors;
    let _: SearchError = SearchError::NoIds;
    let _ = |id: String| SearchError::NoSuchId { id };
    let _: SearchError = SearchError::BadCondition;
    let _: SearchError = SearchError::BadQuotes;
    let _ = |field: String, fields: Vec<String>| SearchError::NoSuchField { field, fields };
    let _ = |what: &'static str| SearchError::OtherSpace { what };
}

fn search_options() {
    let _: fn(SearchOptions) -> Option<usize> = |value| value.max_bytes;

    let _: fn(SearchOptions, &Library) -> Option<usize> = SearchOptions::responses_needed;
}

fn texts<T: Texts>() {
    let _: fn(&T) -> usize = T::count;
    let _: fn(&T, usize) -> &[u8] = T::text;
}

impl Texts for Foreign {
    fn count(&self) -> usize {
        unreachable!()
    }

    fn text(&self, _index: usize) -> &[u8] {
        unreachable!()
    }
}

fn vectors<T: Vectors>() {
    let _: fn(&T) -> (usize, usize) = T::shape;
    let _: fn(&T, usize, &mut [f64]) = T::read;
    let _: fn(&T) -> Option<&[String]> = T::features;
}

impl Vectors for Foreign {
    fn shape(&self) -> (usize, usize) {
        unreachable!()
    }

    fn read(&self, _index: usize, _out: &mut [f64]) {
        unreachable!()
    }
}

fn wear() {
    implements!(Wear: Copy + Debug + AutoTraits);

    let _: fn(Wear) -> usize = |value| value.changes;
    let _: fn(Wear) -> f64 = |value| value.padding;
}

fn activity() {
    implements!(Activity: Clone + Debug + AutoTraits);

    let _: Activity = Activity::Asked;
    let _: fn(usize) -> Activity = Activity::Sent;
    let _: Activity = Activity::Computing;
    let _: fn(usize) -> Activity = Activity::Received;
    let _: fn(Duration) -> Activity = Activity::Silent;
    let _: Activity = Activity::Answered;
    let _: fn(Failure) -> Activity = Activity::Failed;
}

fn exchange() {
    implements!(Exchange: Debug + AutoTraits);

    let _: fn(&Exchange) -> usize = Exchange::server;
    let _: fn(&Exchange) -> &Outgoing = Exchange::query;
    let _: fn(Exchange, Response) = Exchange::respond;
}

fn exchange_read_response(value: Exchange, input: impl Read) -> bool {
    Exchange::read_response(value, input)
}

fn exchange_fail(value: Exchange, failure: impl Into<Failure>) {
    Exchange::fail(value, failure)
}

fn failure() {
    implements!(Failure: Clone + From<Error> + From<io::Error> + std::error::Error + AutoTraits);

    let _: fn(Refusal) -> Failure = Failure::Refused;
    let _: Failure = Failure::NoResponse;
    let _: fn(String) -> Failure = Failure::Unreachable;
    let _: fn(String) -> Failure = Failure::Unexpected;
    let _: fn(Duration) -> Failure = Failure::Silent;
    let _: fn(usize) -> Failure = Failure::OtherServer;
    let _: Failure = Failure::OutOfTurn;
    let _: fn(Error) -> Failure = Failure::Unusable;
    let _: Failure = Failure::TimedOut;
}

fn in_process() {
    implements!(InProcess: Debug + Transport + Send + Sync + Unpin);

    let _: fn(Server<'static>) -> InProcess = InProcess::new;
}

fn session_outcome() {
    implements!(privmul::session::Outcome: Copy + Debug + Default + Eq + AutoTraits);

    let _: privmul::session::Outcome = privmul::session::Outcome::NotAsked;
    let _: privmul::session::Outcome = privmul::session::Outcome::Pending;
    let _: privmul::session::Outcome = privmul::session::Outcome::Answered;
    let _: privmul::session::Outcome = privmul::session::Outcome::Failed;
}

fn outgoing() {
    implements!(Outgoing: Clone + Debug + AutoTraits);

    let _: fn(&Outgoing) -> usize = Outgoing::byte_count;
    let _: fn(&Outgoing) -> Result<Query> = Outgoing::to_query;
}

fn outgoing_write_to(value: &Outgoing, out: impl Write + Send) -> Result<()> {
    Outgoing::write_to(value, out)
}

fn server_record() {
    implements!(ServerRecord: Clone + Debug + Default + AutoTraits);

    let _: fn(ServerRecord) -> usize = |value| value.server;
    let _: fn(ServerRecord) -> privmul::session::Outcome = |value| value.outcome;
    let _: fn(ServerRecord) -> Option<Failure> = |value| value.failure;
    let _: fn(ServerRecord) -> Option<Refusal> = |value| value.refusal;
    let _: fn(ServerRecord) -> Duration = |value| value.time;
    let _: fn(ServerRecord) -> bool = |value| value.has_lied;
    let _: fn(ServerRecord) -> usize = |value| value.bytes_sent;
    let _: fn(ServerRecord) -> usize = |value| value.bytes_received;
    let _: fn(ServerRecord) -> usize = |value| value.connections;
}

fn session() {
    implements!(Session: Debug + Send + Unpin);

    let _: fn(SessionOptions) -> Session = Session::new;
    let _: fn(&mut Session, Cancel) = Session::set_cancel;
    let _: fn(&mut Session, Queries) -> Result<Verdict<'static>> = Session::ask;
    let _: fn(
        &mut Session,
        Queries,
        Instant,
        &mut dyn FnMut(usize, &Activity),
    ) -> Result<Verdict<'static>> = Session::ask_with;
    let _: fn(&Session) -> bool = Session::may_be_outdated;
    let _: fn(&Session) -> Vec<ServerRecord> = Session::records;
    let _: fn(&Session) -> &Totals = Session::totals;
    let _: fn(&mut Session) -> Vec<ServerRecord> = Session::take_failures;
    let _: fn(&mut Session) = Session::close;
}

fn session_add_server(value: &mut Session, number: usize, transport: impl Transport + 'static) {
    Session::add_server(value, number, transport)
}

fn session_error() {
    implements!(SessionError: std::error::Error + AutoTraits);

    let _ = |listed: usize, needed: usize| SessionError::TooFewListed { listed, needed };
    let _ = |library: Id, lacking: usize, listed: usize| SessionError::LibraryNotHeld {
        library,
        lacking,
        listed,
    };
    let _ = |cause: VerdictError, timed_out: Option<Duration>| SessionError::NoVerdict {
        cause,
        timed_out,
    };
}

fn session_options() {
    implements!(SessionOptions: Copy + Debug + Default + AutoTraits);

    let _: fn(SessionOptions) -> Option<Duration> = |value| value.timeout;
    let _: fn(SessionOptions) -> bool = |value| value.wait_for_all;
    let _: fn(SessionOptions) -> bool = |value| value.detect_only;
    let _: fn(SessionOptions) -> bool = |value| value.keep_open;
}

fn totals() {
    implements!(Totals: Clone + Debug + Default + AutoTraits);

    let _: fn(Totals) -> usize = |value| value.queries;
    let _: fn(Totals) -> usize = |value| value.verdicts;
    let _: fn(Totals) -> bool = |value| value.is_checked;
    let _: fn(Totals) -> usize = |value| value.proof_against;
    let _: fn(Totals) -> f64 = |value| value.miss_chance;
}

fn transport<T: Transport>() {
    let _: fn(&mut T, Exchange) -> io::Result<()> = T::send;
    let _: fn(&T) -> bool = T::is_stream;
    let _: fn(&mut T) = T::hang_up;
    let _: fn(&mut T, Instant) = T::stop;
    let _: fn(&mut T, Instant) -> Option<Refusal> = T::close;
}

impl Transport for Foreign {
    fn send(&mut self, _exchange: Exchange) -> io::Result<()> {
        unreachable!()
    }
}
