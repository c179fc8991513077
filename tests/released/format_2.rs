//! Every public item of the release that brought format 2, with its signature. Never edit this file.
//!
//! `Defect::new` is left out: it takes a type that no other crate can name or obtain.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::fmt::{Debug, Display};
use std::io::{self, Cursor, Read, Seek, Write};
use std::panic::RefUnwindSafe;

use privmul::audit::{Audit, Finding, Outcome, Report};
use privmul::errors::{
    Alternative, ArrayError, CaseError, CodeError, Damage, FieldError, FormatError, FrameKind,
    JsonError, LibraryError, MatchError, NoRandomness, OutOfMemory, Problem, QuantizeError,
    RecoveryError, ResponseError, SchemeError, ServeError, TooFewServers, UpdateError,
    VerdictError,
};
use privmul::explain::{EXAMPLE, WorkedCase};
use privmul::inspect::{from_json, to_json};
use privmul::plan::{Plan, Question};
use privmul::search::{Hit, Index, IndexOptions, Metric, Search, SearchError, SearchOptions};
use privmul::{
    Admission, Array, BalanceChoice, Decoded, Defect, Degrees, Error, ErrorKind, FAST_PRIMES,
    Guarantee, Item, Labels, Library, Limit, LookupTable, Message, Options, Precision, Precompute,
    Product, Progress, Queries, Query, Recovery, Request, Response, ResponseSet, Result, Server,
    Shard, ShardWriter, SharedBuffer, Store, StoreOptions, Strategy, Ticket, Update, Values,
    Verdict,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::AutoTraits;

#[test]
fn a_checked_product_comes_through_bytes() -> Result<()> {
    let models = [
        ("identity", Array::from_rows(&[[1.0, 0.0], [0.0, 1.0]])?),
        ("weights", Array::from_rows(&[[2.0, -0.5], [0.0, 3.0]])?),
    ];
    let (library, shards) = Store::new(StoreOptions::new(8, 2))?.in_memory(&models)?;

    let secret = Array::from_rows(&[[5.0, -7.0]])?;
    let pick = library.find("weights").unwrap();
    let queries = library.request(pick, Options::default().collude(1).check(true)).own(&secret)?;

    // The first server never answers.
    let mut responses = queries.ticket().responses();
    for (shard, query) in shards.into_iter().zip(queries.to_vec()?).skip(1) {
        let received = Query::from_bytes(&query.to_bytes())?;
        let answer = Server::new([shard]).answer(&received)?.to_bytes();
        responses.add(Response::from_bytes(&answer)?)?;
    }

    let verdict = responses.verdict()?;
    assert_eq!(verdict.product()?.array().to_rows(), [[10.0, -23.5]]);
    assert_eq!(verdict.proof_against(), 1);
    Ok(())
}

#[test]
fn a_search_finds_the_nearest_vector() -> Result<()> {
    let vectors = Array::from_rows(&[[1.0, 0.0], [0.6, 0.8], [0.0, 1.0]])?;
    let records = ["east", "north-east", "north"].map(str::as_bytes);
    let (index, shards) = Index::in_memory(IndexOptions::new(3, 1), &vectors, Some(&records))?;
    let servers: Vec<Server> = shards.into_iter().map(Server::new).collect();

    let secret = Array::from_rows(&[[0.1, 0.9]])?;
    let hits = index.search(SearchOptions::default())?.run(&secret, |queries| {
        let mut responses = queries.ticket().responses();
        for (server, query) in servers.iter().zip(queries.to_vec()?) {
            responses.add(server.answer(&query)?)?;
        }
        responses.verdict()?.items()
    })?;
    assert_eq!(hits[0][0].index, 2);
    assert_eq!(hits[0][0].record.as_deref(), Some(&b"north"[..]));
    Ok(())
}

// Constants, functions and aliases.

const _: &[u8] = EXAMPLE;
const _: [u64; 4] = FAST_PRIMES;

fn inspect<Reader: Read, Writer: Write>() {
    let _: fn(Reader, Writer) -> Result<()> = to_json;
    let _: fn(&[u8]) -> Result<Vec<u8>> = from_json;
}

fn result<T, E>() {
    let _: fn(Result<T>) -> std::result::Result<T, Error> = |same| same;
    let _: fn(Result<T, E>) -> std::result::Result<T, E> = |same| same;
}

// Traits, as a program uses them and as it implements them.

fn message<M: Message, Reader: Read, Writer: Write>() {
    let _: fn(Reader) -> Result<M> = M::read_from;
    let _: fn(&M, Writer) -> Result<()> = M::write_to;
    let _: fn(&[u8]) -> Result<M> = M::from_bytes;
    let _: fn(&M) -> Vec<u8> = M::to_bytes;
}

fn progress<P: Progress + ?Sized>() {
    implements!(P: Sync);
    implements!((): Progress);
    implements!(dyn Progress: Progress);

    let _: fn(&P, &str, usize) = P::stage;
    let _: fn(&P, usize) = P::advance;
}

fn shared_buffer<
    Buffer: SharedBuffer,
    Bytes: AsRef<[u8]> + Send + Sync + RefUnwindSafe + 'static,
>() {
    implements!(Buffer: AsRef<[u8]> + Send + Sync + RefUnwindSafe + 'static);
    implements!(Bytes: SharedBuffer);
    implements!(dyn SharedBuffer: SharedBuffer);
}

/// A program's own type, with only the methods that the traits require.
struct Foreign;

impl Message for Foreign {
    fn read_from(_input: impl Read) -> Result<Self> {
        Ok(Self)
    }

    fn write_to(&self, _out: impl Write) -> Result<()> {
        Ok(())
    }
}

impl Progress for Foreign {
    fn stage(&self, _name: &str, _total: usize) {}

    fn advance(&self, _done: usize) {}
}

#[cfg(feature = "cli")]
fn values_of_flags() {
    implements!(Metric: clap::ValueEnum);
    implements!(BalanceChoice: clap::ValueEnum);
    implements!(Precision: clap::ValueEnum);
}

// Types: for each its traits, its fields or variants, and its methods.

fn library_names(library: &Library) -> impl ExactSizeIterator<Item = &str> + AutoTraits {
    library.names()
}

fn search_error_has_two_paths(error: privmul::errors::SearchError) -> privmul::search::SearchError {
    error
}

fn finding() {
    implements!(Finding: Debug + Serialize + AutoTraits);

    let _: fn(Finding) -> &'static str = |value| value.check;
    let _: fn(Finding) -> Outcome = |value| value.result;
    let _: fn(Finding) -> String = |value| value.detail;
    let _: fn(Finding) -> Vec<String> = |value| value.files;
}

fn outcome() {
    implements!(Outcome: Copy + Debug + Eq + Serialize + AutoTraits);

    let _: Outcome = Outcome::Passed;
    let _: Outcome = Outcome::Fault;
    let _: Outcome = Outcome::Unchecked;
    let _: Outcome = Outcome::Note;
}

fn report() {
    implements!(Report: Debug + Default + Serialize + AutoTraits);

    let _: fn(Report) -> bool = |value| value.ok;
    let _: fn(Report) -> Vec<Finding> = |value| value.findings;
    let _: fn(Report) -> BTreeSet<String> = |value| value.bad_files;
    let _: fn(Report) -> BTreeSet<usize> = |value| value.bad_shards;
    let _: fn(Report) -> Option<bool> = |value| value.repairable;
    let _: fn(Report) -> BTreeSet<usize> = |value| value.liars;
}

fn audit<Buffer: SharedBuffer>() {
    implements!(Audit: Default + AutoTraits);

    let _: fn(&mut Audit, &str, Library) = Audit::trust;
    let _: fn(&mut Audit, Ticket) = Audit::add_ticket;
    let _: fn(&mut Audit, &str, Buffer) = Audit::add;
    let _: fn(Audit, &dyn Progress) -> Result<Report> = Audit::run;
}

fn worked_case() {
    implements!(WorkedCase: AutoTraits);

    let _: fn(&[u8]) -> Result<WorkedCase> = WorkedCase::new;
    let _: fn(&[u8], bool) -> Result<WorkedCase> = WorkedCase::with_check;
    let _: fn(&WorkedCase) -> Value = WorkedCase::answers;
    let _: fn(&WorkedCase) -> Vec<String> = WorkedCase::mismatches;
}

fn plan() {
    implements!(Plan: Serialize + AutoTraits);

    let _: fn(&Question) -> Result<Plan> = Plan::new;
    let _: fn(&Plan) -> Option<(Strategy, [usize; 2])> = Plan::recommended;
}

fn question() {
    implements!(Question: Clone + Debug + AutoTraits);

    let _: fn(Question) -> usize = |value| value.servers;
    let _: fn(Question) -> usize = |value| value.k;
    let _: fn(Question) -> usize = |value| value.column_bands;
    let _: fn(Question) -> Options = |value| value.options;
    let _: fn(Question) -> Option<Degrees> = |value| value.degrees;
    let _: fn(Question) -> Option<usize> = |value| value.threshold;

    let _: fn(usize, usize, [usize; 3], usize) -> Question = Question::new;
    let _: fn(Question, Precision) -> Question = Question::precision;
    let _: fn(&Library, usize, Option<&Library>) -> Question = Question::for_library;
}

fn index_options() {
    implements!(IndexOptions: Clone + Debug + AutoTraits);

    let _: fn(IndexOptions) -> usize = |value| value.servers;
    let _: fn(IndexOptions) -> usize = |value| value.k;
    let _: fn(IndexOptions) -> Metric = |value| value.metric;
    let _: fn(IndexOptions) -> Precision = |value| value.precision;

    let _: fn(usize, usize) -> IndexOptions = IndexOptions::new;
}

fn metric() {
    implements!(Metric: Copy + Debug + Default + Eq + AutoTraits);

    let _: Metric = Metric::Cosine;
    let _: Metric = Metric::Dot;
}

fn hit() {
    implements!(Hit: Clone + Debug + PartialEq + AutoTraits);

    let _: fn(Hit) -> usize = |value| value.index;
    let _: fn(Hit) -> f64 = |value| value.score;
    let _: fn(Hit) -> Option<Vec<u8>> = |value| value.record;
}

fn search<
    'a,
    Source: Read + Send + 'static,
    E: From<Error>,
    Ask: FnMut(Queries) -> Result<Vec<Item>, E>,
>() {
    implements!(Search<'a>: Debug + AutoTraits);
    let _: fn(Search<'static>) -> Search<'a> = |covariant| covariant;

    let _: fn(Search<'a>, Source) -> Search<'a> = Search::random_source;
    let _: fn(&Search<'a>) -> usize = Search::batch;
    let _: fn(&Search<'a>, &Array<'_>, Ask) -> Result<Vec<Vec<Hit>>, E> = Search::run::<E>;
}

fn search_options() {
    implements!(SearchOptions: Copy + Debug + Default + AutoTraits);

    let _: fn(SearchOptions) -> usize = |value| value.top;
    let _: fn(SearchOptions) -> usize = |value| value.probes;
    let _: fn(SearchOptions) -> Options = |value| value.queries;
}

fn search_error() {
    implements!(SearchError: std::error::Error + AutoTraits);

    let _ = |records: usize, vectors: usize| SearchError::RecordCount { records, vectors };
    let _: SearchError = SearchError::NoIndex;
    let _ = |found: usize, wanted: usize| SearchError::Width { found, wanted };
    let _: SearchError = SearchError::OtherItems;
}

fn index<W: Write + Seek + Send, Buffer: SharedBuffer>() {
    implements!(Index: Clone + Debug + Message + AutoTraits);

    let _: fn(
        IndexOptions,
        &Array<'_>,
        Option<&[&[u8]]>,
        Vec<W>,
        &dyn Progress,
    ) -> Result<(Index, Vec<W>)> = Index::build::<W>;
    let _: fn(IndexOptions, &Array<'_>, Option<&[&[u8]]>) -> Result<(Index, Vec<Vec<Shard>>)> =
        Index::in_memory;
    let _: fn(Buffer) -> Result<Vec<Shard>> = Index::shards_in;
    let _: fn(&Index, SearchOptions) -> Result<Search<'_>> = Index::search;
    let _: fn(Library) -> Result<Index> = Index::new;
    let _: fn(&Index) -> &Library = Index::library;
    let _: fn(&Index) -> (usize, usize) = Index::shape;
}

fn alternative() {
    implements!(Alternative: Copy + Debug + Eq + AutoTraits);

    let _: Alternative = Alternative::DefaultDegrees;
    let _: Alternative = Alternative::Check;
    let _ = |rows: usize, cols: usize| Alternative::Split { rows, cols };
    let _ =
        |strategy: Strategy, without_split: bool| Alternative::Strategy { strategy, without_split };
    let _ = |servers: usize| Alternative::Collude { servers };
    let _ = |liars: usize, stragglers: usize| Alternative::Faults { liars, stragglers };
    let _ = |servers: usize, or_smaller_k: bool, and_larger_prime: bool| Alternative::StoreAgain {
        servers,
        or_smaller_k,
        and_larger_prime,
    };
}

fn response_error() {
    implements!(ResponseError: std::error::Error + AutoTraits);

    let _: fn(FrameKind) -> ResponseError = ResponseError::WrongKind;
    let _: ResponseError = ResponseError::OtherQuery;
    let _ = |server: usize| ResponseError::NoToken { server };
    let _ = |server: usize, sent: (usize, usize, u64), due: (usize, usize, u64)| {
        ResponseError::WrongShape { server, sent, due }
    };
    let _ = |server: usize| ResponseError::KeepsFailing { server };
    let _: ResponseError = ResponseError::Floods;
}

fn too_few_servers() {
    implements!(TooFewServers: std::error::Error + AutoTraits);

    let _: fn(TooFewServers) -> usize = |value| value.servers;
    let _: fn(TooFewServers) -> usize = |value| value.needed;
    let _: fn(TooFewServers) -> usize = |value| value.threshold;
    let _: fn(TooFewServers) -> usize = |value| value.stragglers;
    let _: fn(TooFewServers) -> Vec<Alternative> = |value| value.alternatives;
}

fn verdict_error() {
    implements!(VerdictError: Clone + Eq + std::error::Error + AutoTraits);

    let _ = |usable: usize, needed: usize| VerdictError::TooFew { usable, needed };
    let _ = |servers: Vec<usize>| VerdictError::Equivocation { servers };
    let _ = |responses: usize| VerdictError::Detected { responses };
    let _ = |responses: usize, correctable: usize| VerdictError::Uncorrectable {
        responses,
        correctable,
    };
    let _ = |agreeing: usize, responses: usize, liars: usize, needed: usize| {
        VerdictError::TooFewAgree { agreeing, responses, liars, needed }
    };
    let _ = |responses: usize| VerdictError::FailedCheck { responses };
    let _ = |level: usize| VerdictError::Ambiguous { level };

    let _: fn(&VerdictError) -> bool = VerdictError::is_contradiction;
}

fn case_error() {
    implements!(CaseError: std::error::Error + AutoTraits);

    let _: fn(String) -> CaseError = CaseError::Syntax;
    let _: CaseError = CaseError::LeftFactor;
    let _ = |key: &'static str| CaseError::Ragged { key };
    let _ =
        |key: &'static str, pick: usize, matrices: usize| CaseError::Pick { key, pick, matrices };
    let _: CaseError = CaseError::Mismatch;
    let _ = |len: usize| CaseError::Check { len };
    let _ = |needed: usize, servers: usize| CaseError::TooFewServers { needed, servers };
    let _ = |numbers: u128| CaseError::TooLarge { numbers };
    let _: CaseError = CaseError::WrongProduct;
}

fn field_error() {
    implements!(FieldError: std::error::Error + AutoTraits);

    let _: fn(u64) -> FieldError = FieldError::NotPrime;
    let _: FieldError = FieldError::Product;
    let _ = |width: usize, modulus: u64| FieldError::Width { width, modulus };
}

fn no_randomness() {
    implements!(NoRandomness: std::error::Error + Send + Sync + Unpin);

    let _: fn(String) -> NoRandomness = NoRandomness::System;
    let _: NoRandomness = NoRandomness::TooFewBytes;
    let _: NoRandomness = NoRandomness::Stuck;
    let _: fn(io::Error) -> NoRandomness = NoRandomness::Unreadable;
}

fn out_of_memory() {
    implements!(OutOfMemory: std::error::Error + AutoTraits);

    let _: fn(OutOfMemory) -> u128 = |value| value.0;
}

fn match_error() {
    implements!(MatchError: std::error::Error + AutoTraits);

    let _ = |cols: usize, rows: usize, fits_transposed: bool| MatchError::Width {
        cols,
        rows,
        fits_transposed,
    };
    let _ = |missing: Vec<String>, extra: Vec<String>, are_unrelated: bool| MatchError::Names {
        missing,
        extra,
        are_unrelated,
    };
    let _ = |name: String| MatchError::RepeatedName { name };
    let _ = |name: String| MatchError::Misplaced { name };
    let _ = |name: String| MatchError::Unmatched { name };
    let _: MatchError = MatchError::Shuffled;
    let _ = |name: String| MatchError::NoOnes { name };
    let _: MatchError = MatchError::NamesInFirstRow;
    let _: MatchError = MatchError::LeftIsTransposed;
    let _: MatchError = MatchError::PickIsTransposed;
    let _: MatchError = MatchError::StoredOrder;
}

fn damage() {
    implements!(Damage: Eq + std::error::Error + AutoTraits);

    let _ = |library: String| Damage::Foreign { library };
    let _ = |server: usize| Damage::Misplaced { server };
    let _: fn(FormatError) -> Damage = Damage::BadChunk;
    let _: fn(Vec<usize>) -> Damage = Damage::BadChunks;
    let _: Damage = Damage::BadManifest;
    let _: Damage = Damage::MissingPart;
    let _: Damage = Damage::ForgedElements;
    let _: Damage = Damage::ForgedManifest;
    let _: Damage = Damage::OffCodeword;
}

fn library_error() {
    implements!(LibraryError: std::error::Error + AutoTraits);

    let _: LibraryError = LibraryError::NoMatrices;
    let _ = |points: usize, servers: usize| LibraryError::PointCount { points, servers };
    let _ = |outputs: usize, servers: usize| LibraryError::OutputCount { outputs, servers };
    let _ = |name: String, first: usize| LibraryError::SameName { name, first };
    let _ = |cols: usize| LibraryError::NoPartner { cols };
    let _: LibraryError = LibraryError::NoSharedBalance;
    let _: LibraryError = LibraryError::Changed;
    let _: LibraryError = LibraryError::IsLeft;
    let _: LibraryError = LibraryError::IsRight;
    let _: LibraryError = LibraryError::OtherPartner;
    let _ = |column_bands: usize| LibraryError::HasColumnBands { column_bands };
    let _: LibraryError = LibraryError::HoldsRecords;
    let _: LibraryError = LibraryError::HoldsMatrices;
    let _: LibraryError = LibraryError::RecordOptions;
    let _ = |index: usize, matrices: usize| LibraryError::NoSuchMatrix { index, matrices };
    let _: LibraryError = LibraryError::NoPicks;
    let _ = |server: usize, servers: usize| LibraryError::NoSuchServer { server, servers };
}

fn recovery_error() {
    implements!(RecoveryError: Clone + std::error::Error + AutoTraits);

    let _: RecoveryError = RecoveryError::NoManifest;
    let _ = |inputs: [String; 2], votes: usize| RecoveryError::Tie { inputs, votes };
    let _ = |usable: usize, needed: usize, chunk: Option<usize>| RecoveryError::TooFew {
        usable,
        needed,
        chunk,
    };
    let _ = |k: usize| RecoveryError::Contradiction { k };
    let _ = |server: usize| RecoveryError::WrongDigest { server };

    let _: fn(&RecoveryError) -> bool = RecoveryError::is_contradiction;
}

fn update_error() {
    implements!(UpdateError: std::error::Error + AutoTraits);

    let _ = |name: String| UpdateError::Present { name };
    let _ = |name: String| UpdateError::Absent { name };
    let _ = |name: String| UpdateError::Removed { name };
    let _ = |servers: usize| UpdateError::FewerServers { servers };
    let _: UpdateError = UpdateError::IsIndex;
    let _: UpdateError = UpdateError::Fractions;
    let _: UpdateError = UpdateError::OtherLimbs;
    let _: UpdateError = UpdateError::OwnBalances;
    let _ = |name: String| UpdateError::Unsuited { name };
    let _: UpdateError = UpdateError::OtherCode;
}

fn array_error() {
    implements!(ArrayError: std::error::Error + AutoTraits);

    let _: ArrayError = ArrayError::Shape;
    let _: ArrayError = ArrayError::Labels;
    let _ = |row: usize, col: usize| ArrayError::NotFinite { row, col };
    let _ = |row: usize, col: usize| ArrayError::NotInteger { row, col };
    let _: ArrayError = ArrayError::NoProduct;
    let _: ArrayError = ArrayError::OtherNumbers;
}

fn quantize_error() {
    implements!(QuantizeError: std::error::Error + AutoTraits);

    let _ = |row: usize, col: usize, prime: u64| QuantizeError::Entry { row, col, prime };
    let _ = |reach: f64, limit: u64| QuantizeError::Overflow { reach, limit };
    let _ = |reach: f64| QuantizeError::BeyondLimbs { reach };
    let _: QuantizeError = QuantizeError::BeyondReals;
    let _ = |prime: u64, terms: usize| QuantizeError::TooFewDigits { prime, terms };
    let _ = |prime: u64, terms: usize| QuantizeError::TooManyLimbs { prime, terms };
}

fn code_error() {
    implements!(CodeError: std::error::Error + AutoTraits);

    let _ = |column_bands: usize, k: usize| CodeError::ColumnBands { column_bands, k };
    let _ = |servers: usize, k: usize| CodeError::Size { servers, k };
    let _ = |servers: usize, prime: u64| CodeError::SmallPrime { servers, prime };
    let _ = |point: u64, prime: u64| CodeError::Point { point, prime };
    let _ = |point: u64, prime: u64| CodeError::PointModulo { point, prime };
}

fn serve_error() {
    implements!(ServeError: std::error::Error + AutoTraits);

    let _ = |limit: Limit, found: u128, most: u128| ServeError::OverLimit { limit, found, most };
    let _: ServeError = ServeError::NothingHeld;
    let _: ServeError = ServeError::NoQuery;
    let _ = |servers: Vec<usize>, held: String| ServeError::OtherServers { servers, held };
    let _ = |server: usize, strategy: Strategy, library: String, held: String| {
        ServeError::NoShard { server, strategy, library, held }
    };
    let _ = |server: usize, strategy: Strategy, held: String| ServeError::NoTable {
        server,
        strategy,
        held,
    };
    let _ = |left: String, right: String| ServeError::Unpaired { left, right };
}

fn problem() {
    implements!(Problem: Copy + Debug + Eq + Serialize + AutoTraits);

    let _: Problem = Problem::Own;
    let _: Problem = Problem::Stored;
    let _: Problem = Problem::Fetch;
}

fn scheme_error() {
    implements!(SchemeError: std::error::Error + AutoTraits);

    let _: SchemeError = SchemeError::OutOfRange;
    let _ = |strategy: Strategy, problem: Problem| SchemeError::Unsupported { strategy, problem };
    let _ = |strategy: Strategy, possible: &'static str| SchemeError::Split { strategy, possible };
    let _ = |strategy: Strategy, problem: Problem, column_bands: usize| SchemeError::ColumnBands {
        strategy,
        problem,
        column_bands,
    };
    let _ = |strategy: Strategy, blocks: usize| SchemeError::TooManyBlocks { strategy, blocks };
    let _ = |strategy: Strategy, anchors: usize, prime: u64| SchemeError::TooFewAnchors {
        strategy,
        anchors,
        prime,
    };
    let _: SchemeError = SchemeError::StrayDegrees;
    let _ = |row_bands: usize, col_bands: usize| SchemeError::DegreeCount { row_bands, col_bands };
    let _ = |block: (usize, usize), wanted: usize, terms: [(Option<usize>, usize); 2]| {
        SchemeError::Collision { block, wanted, terms }
    };
}

fn json_error() {
    implements!(JsonError: std::error::Error + AutoTraits);

    let _: fn(String) -> JsonError = JsonError::Syntax;
    let _: fn(String) -> JsonError = JsonError::Missing;
    let _ = |key: String, kind: FrameKind| JsonError::Stray { key, kind };
    let _ = |actual: usize| JsonError::Threshold { actual };
    let _ = |path: String, prime: u64| JsonError::OutsideField { path, prime };
    let _ = |path: String, len: usize| JsonError::WrongLength { path, len };
    let _: fn(String) -> JsonError = JsonError::NotMasks;
    let _ = |key: String, dimensions: Vec<usize>| JsonError::NoMasks { key, dimensions };
}

fn format_error() {
    implements!(FormatError: Clone + Eq + std::error::Error + AutoTraits);

    let _: FormatError = FormatError::Empty;
    let _: FormatError = FormatError::Foreign;
    let _: fn(u64) -> FormatError = FormatError::Version;
    let _ = |input: String, found: FrameKind, expected: FrameKind| FormatError::WrongKind {
        input,
        found,
        expected,
    };
    let _ = |arrived: usize, expected: usize| FormatError::Cut { arrived, expected };
    let _: FormatError = FormatError::HeaderChecksum;
    let _ = |chunk: usize, chunks: usize| FormatError::ChunkChecksum { chunk, chunks };
    let _: FormatError = FormatError::AnnexChecksum;
    let _ = |position: usize, prime: u64| FormatError::Element { position, prime };
    let _ = |what: &'static str, found: usize, limit: usize| FormatError::TooLarge {
        what,
        found,
        limit,
    };
    let _: fn(String) -> FormatError = FormatError::Malformed;
    let _: fn(String) -> FormatError = FormatError::Manifest;
    let _: FormatError = FormatError::NotManifest;
}

fn frame_kind() {
    implements!(FrameKind: Copy + Debug + Display + Eq + AutoTraits);

    let _: FrameKind = FrameKind::Shard;
    let _: FrameKind = FrameKind::Query;
    let _: FrameKind = FrameKind::Response;
    let _: FrameKind = FrameKind::Ticket;
    let _: FrameKind = FrameKind::Table;
}

fn admission() {
    implements!(Admission: Copy + Debug + Eq + AutoTraits);

    let _: Admission = Admission::New;
    let _: Admission = Admission::Duplicate;
    let _: Admission = Admission::Conflict;
    let _: Admission = Admission::Ignored;
}

fn guarantee() {
    implements!(Guarantee: Copy + Debug + Eq + AutoTraits);

    let _: fn(Guarantee) -> usize = |value| value.secrecy;
    let _: fn(Guarantee) -> usize = |value| value.privacy;
}

fn options() {
    implements!(Options: Copy + Debug + Default + AutoTraits);

    let _: fn(Options, usize) -> Options = Options::collude;
    let _: fn(Options, usize) -> Options = Options::secrecy;
    let _: fn(Options, usize) -> Options = Options::privacy;
    let _: fn(Options, bool) -> Options = Options::check;
    let _: fn(Options, bool) -> Options = Options::detect_only;
    let _: fn(Options, usize) -> Options = Options::liars;
    let _: fn(Options, usize) -> Options = Options::stragglers;
    let _: fn(Options, Strategy) -> Options = Options::strategy;
    let _: fn(Options, f64, f64) -> Options = Options::auto_strategy;
    let _: fn(Options, usize, usize) -> Options = Options::split;
    let _: fn(Options, f64, f64) -> Options = Options::auto_split;
}

fn queries<W: Write + Send, I: IntoIterator<Item = (usize, W)>>() {
    implements!(Queries: Debug + AutoTraits);

    let _: fn(&Queries) -> &Ticket = Queries::ticket;
    let _: fn(&Queries) -> Guarantee = Queries::guarantee;
    let _: fn(&Queries) -> Result<Vec<Query>> = Queries::to_vec;
    let _: fn(&Queries, I, &dyn Progress) -> Result<()> = Queries::write::<W, I>;
}

fn request<'a, MaybeDegrees: Into<Option<Degrees>>, Source: Read + Send + 'static>() {
    implements!(Request<'a>: Clone + Debug + AutoTraits);
    let _: fn(Request<'static>) -> Request<'a> = |covariant| covariant;

    let _: fn(Request<'a>, bool) -> Request<'a> = Request::by_position;
    let _: fn(Request<'a>, MaybeDegrees) -> Request<'a> = Request::degrees;
    let _: fn(Request<'a>, Source) -> Request<'a> = Request::random_source;
    let _: fn(Request<'a>, u64) -> Request<'a> = Request::insecure_seed;
    let _: fn(Request<'a>, &[u8]) -> Request<'a> = Request::insecure_masks;
    let _: fn(&Request<'a>, &Array<'_>) -> Result<Queries> = Request::own;
    let _: fn(&Request<'a>, &Library, usize) -> Result<Queries> = Request::stored;
    let _: fn(&Request<'a>) -> Result<Queries> = Request::fetch;
}

fn response_set<
    't,
    Reader: Read,
    OnError: FnMut(Error),
    Receive: FnMut(&mut ResponseSet<'t>, bool) -> bool,
>() {
    implements!(ResponseSet<'t>: Debug + AutoTraits);
    let _: fn(ResponseSet<'static>) -> ResponseSet<'t> = |covariant| covariant;

    let _: fn(ResponseSet<'t>, bool) -> ResponseSet<'t> = ResponseSet::detect_only;
    let _: fn(&mut ResponseSet<'t>, Response) -> Result<Admission> = ResponseSet::add;
    let _: fn(&mut ResponseSet<'t>, Reader, OnError) = ResponseSet::read_from;
    let _: fn(&mut ResponseSet<'t>, Receive) -> Result<Verdict<'t>, VerdictError> =
        ResponseSet::collect;
    let _: fn(&ResponseSet<'t>) -> Result<Verdict<'t>, VerdictError> = ResponseSet::verdict;
}

fn ticket() {
    implements!(Ticket: Clone + Debug + Message + AutoTraits);

    let _: fn(&Ticket) -> ResponseSet<'_> = Ticket::responses;
    let _: fn(&Ticket) -> usize = Ticket::servers;
    let _: fn(&Ticket) -> usize = Ticket::threshold;
    let _: fn(&Ticket, &[Response]) -> Result<Product> = Ticket::decode;
}

fn verdict<'t>() {
    implements!(Verdict<'t>: Debug + AutoTraits);
    let _: fn(Verdict<'static>) -> Verdict<'t> = |covariant| covariant;

    let _: fn(&Verdict<'t>) -> Vec<usize> = Verdict::used;
    let _: for<'s> fn(&'s Verdict<'t>) -> &'s [usize] = Verdict::liars;
    let _: fn(&Verdict<'t>) -> usize = Verdict::proof_against;
    let _: fn(&Verdict<'t>) -> usize = Verdict::liars_proof_against;
    let _: fn(&Verdict<'t>) -> bool = Verdict::is_checked;
    let _: fn(&Verdict<'t>) -> f64 = Verdict::miss_chance;
    let _: fn(&Verdict<'t>) -> Result<Decoded> = Verdict::product;
    let _: fn(&Verdict<'t>) -> Result<Vec<Item>> = Verdict::items;
}

fn error<Cause: Into<ErrorKind>>() {
    implements!(Error: Clone + std::error::Error + AutoTraits);

    let _: fn(Cause) -> Error = Error::from;

    let _: fn(&Error) -> &ErrorKind = Error::kind;
    let _: fn(&Error) -> Option<&str> = Error::input;
}

fn error_kind() {
    implements!(ErrorKind: std::error::Error + Send + Sync + Unpin);

    let _: fn(FormatError) -> ErrorKind = ErrorKind::Format;
    let _: fn(FieldError) -> ErrorKind = ErrorKind::Field;
    let _: fn(CodeError) -> ErrorKind = ErrorKind::Code;
    let _: fn(ArrayError) -> ErrorKind = ErrorKind::Array;
    let _: fn(QuantizeError) -> ErrorKind = ErrorKind::Quantize;
    let _: fn(LibraryError) -> ErrorKind = ErrorKind::Library;
    let _: fn(UpdateError) -> ErrorKind = ErrorKind::Update;
    let _: fn(RecoveryError) -> ErrorKind = ErrorKind::Recovery;
    let _: fn(MatchError) -> ErrorKind = ErrorKind::Match;
    let _: fn(SchemeError) -> ErrorKind = ErrorKind::Scheme;
    let _: fn(TooFewServers) -> ErrorKind = ErrorKind::TooFewServers;
    let _: fn(ServeError) -> ErrorKind = ErrorKind::Serve;
    let _: fn(ResponseError) -> ErrorKind = ErrorKind::Response;
    let _: fn(VerdictError) -> ErrorKind = ErrorKind::Verdict;
    let _: fn(SearchError) -> ErrorKind = ErrorKind::Search;
    let _: fn(JsonError) -> ErrorKind = ErrorKind::Json;
    let _: fn(CaseError) -> ErrorKind = ErrorKind::Case;
    let _: fn(NoRandomness) -> ErrorKind = ErrorKind::NoRandomness;
    let _: fn(OutOfMemory) -> ErrorKind = ErrorKind::OutOfMemory;
    let _: fn(io::Error) -> ErrorKind = ErrorKind::Io;

    let _: fn(FormatError) -> ErrorKind = ErrorKind::from;
    let _: fn(FieldError) -> ErrorKind = ErrorKind::from;
    let _: fn(CodeError) -> ErrorKind = ErrorKind::from;
    let _: fn(ArrayError) -> ErrorKind = ErrorKind::from;
    let _: fn(QuantizeError) -> ErrorKind = ErrorKind::from;
    let _: fn(LibraryError) -> ErrorKind = ErrorKind::from;
    let _: fn(UpdateError) -> ErrorKind = ErrorKind::from;
    let _: fn(RecoveryError) -> ErrorKind = ErrorKind::from;
    let _: fn(MatchError) -> ErrorKind = ErrorKind::from;
    let _: fn(SchemeError) -> ErrorKind = ErrorKind::from;
    let _: fn(TooFewServers) -> ErrorKind = ErrorKind::from;
    let _: fn(ServeError) -> ErrorKind = ErrorKind::from;
    let _: fn(ResponseError) -> ErrorKind = ErrorKind::from;
    let _: fn(VerdictError) -> ErrorKind = ErrorKind::from;
    let _: fn(SearchError) -> ErrorKind = ErrorKind::from;
    let _: fn(JsonError) -> ErrorKind = ErrorKind::from;
    let _: fn(CaseError) -> ErrorKind = ErrorKind::from;
    let _: fn(NoRandomness) -> ErrorKind = ErrorKind::from;
    let _: fn(OutOfMemory) -> ErrorKind = ErrorKind::from;
    let _: fn(io::Error) -> ErrorKind = ErrorKind::from;
}

fn product() {
    implements!(Product: Debug + AutoTraits);

    let _: fn(Product) -> Vec<Vec<i64>> = |value| value.rows;
    let _: fn(Product) -> Vec<usize> = |value| value.liars;
    let _: fn(Product) -> usize = |value| value.proof_against;
}

fn balance_choice() {
    implements!(BalanceChoice: Copy + Debug + Eq + AutoTraits);

    let _: BalanceChoice = BalanceChoice::Shared;
    let _: BalanceChoice = BalanceChoice::Each;
}

fn defect() {
    implements!(Defect: Debug + AutoTraits);

    let _: fn(Defect) -> String = |value| value.input;
    let _: fn(Defect) -> Option<usize> = |value| value.server;
    let _: fn(Defect) -> Damage = |value| value.damage;
}

fn item() {
    implements!(Item: Debug + AutoTraits);

    let _: fn(Decoded) -> Item = Item::Matrix;
    let _: fn(Vec<u8>) -> Item = Item::Record;
}

fn library() {
    implements!(Library: Clone + Debug + Message + PartialEq + AutoTraits);

    let _: fn(&Library, usize, Options) -> Request<'_> = Library::request;
    let _: for<'s> fn(&'s Library, &[usize], Options) -> Request<'s> = Library::request_several;
    let _: fn(&[Vec<Vec<i64>>], usize, usize) -> Result<(Library, Vec<Shard>)> = Library::store;
    let _: fn(&Library, &[Vec<i64>], usize, Options) -> Result<(Ticket, Vec<Query>)> =
        Library::query;
    let _: fn(&Library) -> bool = Library::holds_records;
    let _: fn(&Library) -> usize = Library::servers;
    let _: fn(&Library) -> usize = Library::k;
    let _: fn(&Library, &str) -> Option<usize> = Library::find;
}

fn recovery<'a, Writer: Write>() {
    implements!(Recovery<'a>: Debug + Send + Sync + Unpin);
    let _: fn(Recovery<'static>) -> Recovery<'a> = |covariant| covariant;

    let _: fn(&Recovery<'a>, usize) -> Result<Decoded> = Recovery::restore;
    let _: fn(&Recovery<'a>, usize) -> Result<Item> = Recovery::item;
    let _: fn(&Recovery<'a>, usize, Writer) -> Result<()> = Recovery::repair;
    let _: fn(&'a [Shard], Option<Library>, &'a dyn Progress) -> Result<Recovery<'a>> =
        Recovery::new;
    let _: for<'s> fn(&'s Recovery<'a>) -> &'s Library = Recovery::library;
    let _: for<'s> fn(&'s Recovery<'a>) -> &'s [Defect] = Recovery::defects;
    let _: fn(&Recovery<'a>) -> Result<(), RecoveryError> = Recovery::check;
}

fn shard_writer<'a, W: Write + Seek + Send>() {
    implements!(ShardWriter<'a, Cursor<Vec<u8>>>: Send + Sync + Unpin);
    let _: fn(ShardWriter<'static, W>) -> ShardWriter<'a, W> = |covariant| covariant;

    let _: for<'s> fn(&'s ShardWriter<'a, W>) -> Option<&'s str> = ShardWriter::next_name;
    let _: for<'s> fn(&'s ShardWriter<'a, W>) -> Option<&'s str> =
        ShardWriter::at_risk_from_shared_balance;
    let _: fn(&mut ShardWriter<'a, W>, &Array<'_>) -> Result<()> = ShardWriter::write;
    let _: fn(&mut ShardWriter<'a, W>, &[u8]) -> Result<()> = ShardWriter::write_record;
    let _: fn(ShardWriter<'a, W>) -> Result<(Library, Vec<W>)> = ShardWriter::finish;
}

fn store<'a, Name: AsRef<str>, Bytes: AsRef<[u8]>, W: Write + Seek + Send>() {
    implements!(Store<'a>: Debug + Send + Sync + Unpin);
    let _: fn(Store<'static>) -> Store<'a> = |covariant| covariant;

    let _: fn(StoreOptions) -> Result<Store<'a>> = Store::new;
    let _: fn(&'a Library) -> Result<Store<'a>> = Store::left_of;
    let _: fn(Store<'a>, &'a dyn Progress) -> Store<'a> = Store::with_progress;
    let _: fn(&Store<'a>) -> usize = Store::servers;
    let _: fn(Store<'a>, &[(Name, Array<'_>)]) -> Result<(Library, Vec<Shard>)> = Store::in_memory;
    let _: fn(Store<'a>, &[(Name, Bytes)]) -> Result<(Library, Vec<Shard>)> =
        Store::records_in_memory;
    let _: fn(&mut Store<'a>, &str, usize) -> Result<()> = Store::scan_record;
    let _: fn(&mut Store<'a>, &str, &Array<'_>) -> Result<()> = Store::scan;
    let _: fn(Store<'a>, Vec<W>) -> Result<ShardWriter<'a, W>> = Store::start_writing::<W>;
}

fn store_options() {
    implements!(StoreOptions: Clone + Debug + AutoTraits);

    let _: fn(StoreOptions) -> usize = |value| value.servers;
    let _: fn(StoreOptions) -> usize = |value| value.k;
    let _: fn(StoreOptions) -> usize = |value| value.column_bands;
    let _: fn(StoreOptions) -> Vec<u64> = |value| value.primes;
    let _: fn(StoreOptions) -> bool = |value| value.records;
    let _: fn(StoreOptions) -> Option<Vec<u64>> = |value| value.points;
    let _: fn(StoreOptions) -> bool = |value| value.modular;
    let _: fn(StoreOptions) -> Precision = |value| value.precision;
    let _: fn(StoreOptions) -> Option<BalanceChoice> = |value| value.balance;

    let _: fn(usize, usize) -> StoreOptions = StoreOptions::new;
    let _: fn(usize, usize) -> StoreOptions = StoreOptions::for_records;
}

fn update<'a, W: Write + Seek + Send>() {
    implements!(Update<'a>: Debug + Send + Sync + Unpin);
    let _: fn(Update<'static>) -> Update<'a> = |covariant| covariant;

    let _: fn(&'a Recovery<'a>) -> Result<Update<'a>> = Update::new;
    let _: fn(&'a Recovery<'a>, &'a Library) -> Result<Update<'a>> = Update::left_of;
    let _: fn(Update<'a>, &'a dyn Progress) -> Update<'a> = Update::with_progress;
    let _: fn(Update<'a>, Option<BalanceChoice>) -> Update<'a> = Update::with_balance;
    let _: fn(Update<'a>, usize) -> Result<Update<'a>> = Update::with_servers;
    let _: fn(&Update<'a>) -> usize = Update::servers;
    let _: fn(&mut Update<'a>, usize) -> Result<()> = Update::remove;
    let _: fn(&mut Update<'a>, &str, &Array<'_>) -> Result<()> = Update::add;
    let _: fn(&mut Update<'a>, &str, &Array<'_>) -> Result<()> = Update::replace;
    let _: fn(&mut Update<'a>, &str, usize) -> Result<()> = Update::add_record;
    let _: fn(&mut Update<'a>, &str, usize) -> Result<()> = Update::replace_record;
    let _: fn(Update<'a>, Vec<W>) -> Result<ShardWriter<'a, W>> = Update::start_writing::<W>;
}

fn array<'a, Entries: Into<Values<'a>>, T: Copy, Row: AsRef<[T]>>()
where
    Vec<T>: Into<Values<'a>>,
{
    implements!(Array<'a>: Clone + Debug + AutoTraits);
    let _: fn(Array<'static>) -> Array<'a> = |covariant| covariant;

    let _: fn(usize, usize, Entries) -> Result<Array<'a>> = Array::new;
    let _: fn(&[Row]) -> Result<Array<'a>> = Array::from_rows::<T>;
    let _: fn(Array<'a>, Labels) -> Result<Array<'a>> = Array::with_labels;
    let _: fn(&Array<'a>) -> (usize, usize) = Array::shape;
    let _: for<'s> fn(&'s Array<'a>) -> &'s Values<'a> = Array::values;
    let _: for<'s> fn(&'s Array<'a>) -> &'s Labels = Array::labels;
    let _: fn(&Array<'a>) -> Vec<Vec<f64>> = Array::to_rows;
}

fn decoded() {
    implements!(Decoded: Debug + AutoTraits);

    let _: fn(&Decoded) -> Array<'_> = Decoded::array;
    let _: fn(&Decoded) -> f64 = Decoded::error_bound;
}

fn labels() {
    implements!(Labels: Clone + Debug + Default + PartialEq + AutoTraits);

    let _: fn(Labels) -> Option<Vec<String>> = |value| value.rows;
    let _: fn(Labels) -> Option<Vec<String>> = |value| value.cols;
    let _: fn(Labels) -> Option<String> = |value| value.corner;
    let _ = |rows, cols, corner| Labels { rows, cols, corner };
}

fn precision() {
    implements!(Precision: Copy + Debug + Default + Eq + AutoTraits);

    let _: Precision = Precision::Single;
    let _: Precision = Precision::Double;
    let _: Precision = Precision::Half;
    let _: Precision = Precision::Quarter;

    let _: fn(Precision) -> usize = Precision::element_bytes;
}

fn values<'a>() {
    implements!(Values<'a>: Clone + Debug + PartialEq + AutoTraits);
    let _: fn(Values<'static>) -> Values<'a> = |covariant| covariant;

    let _: fn(Cow<'a, [f32]>) -> Values<'a> = Values::Single;
    let _: fn(Cow<'a, [f64]>) -> Values<'a> = Values::Real;
    let _: fn(Cow<'a, [i64]>) -> Values<'a> = Values::Integer;
    let _: fn(Cow<'a, [i128]>) -> Values<'a> = Values::Wide;

    let _: fn(Vec<f32>) -> Values<'a> = Values::from;
    let _: fn(&'a [f32]) -> Values<'a> = Values::from;
    let _: fn(Vec<f64>) -> Values<'a> = Values::from;
    let _: fn(&'a [f64]) -> Values<'a> = Values::from;
    let _: fn(Vec<i64>) -> Values<'a> = Values::from;
    let _: fn(&'a [i64]) -> Values<'a> = Values::from;
    let _: fn(Vec<i128>) -> Values<'a> = Values::from;
    let _: fn(&'a [i128]) -> Values<'a> = Values::from;
}

fn limit() {
    implements!(Limit: Copy + Debug + Display + Eq + AutoTraits);

    let _: Limit = Limit::HeaderBytes;
    let _: Limit = Limit::Dimension;
    let _: Limit = Limit::Servers;
    let _: Limit = Limit::QueryBytes;
    let _: Limit = Limit::ResponseBytes;
    let _: Limit = Limit::Work;
}

fn precompute<'a, Writer: Write>() {
    implements!(Precompute<'a>: Debug + AutoTraits);
    let _: fn(Precompute<'static>) -> Precompute<'a> = |covariant| covariant;

    let _: fn(&'a Shard, &'a Shard) -> Result<Precompute<'a>> = Precompute::new;
    let _: fn(&Precompute<'a>) -> usize = Precompute::size;
    let _: fn(&Precompute<'a>, Writer, &dyn Progress) -> Result<()> = Precompute::write_to;
    let _: fn(&Precompute<'a>) -> Result<LookupTable> = Precompute::in_memory;
}

fn server<
    'a,
    Reader: Read,
    Writer: Write,
    OnError: Fn(Error),
    Shards: IntoIterator<Item = Shard>,
>() {
    implements!(Server<'a>: Clone + Debug + Send + Sync + Unpin);
    let _: fn(Server<'static>) -> Server<'a> = |covariant| covariant;

    let _: fn(&Server<'a>, Reader, Writer, OnError) -> Result<()> = Server::serve;
    let _: fn(Shards) -> Server<'a> = Server::new;
    let _: fn(Server<'a>, LookupTable) -> Server<'a> = Server::with_table;
    let _: fn(Server<'a>, Limit, u128) -> Server<'a> = Server::with_limit;
    let _: fn(Server<'a>, &'a dyn Progress) -> Server<'a> = Server::with_progress;
    let _: fn(&Server<'a>, &Query) -> Result<Response> = Server::answer;
}

fn degrees() {
    implements!(Degrees: Clone + Debug + DeserializeOwned + Display + Eq + Serialize + AutoTraits);

    let _: fn(Degrees) -> Vec<usize> = |value| value.left;
    let _: fn(Degrees) -> Vec<usize> = |value| value.right;
    let _ = |left, right| Degrees { left, right };
}

fn strategy() {
    implements!(Strategy: Copy + Debug + Default + DeserializeOwned + Display + Eq + Serialize + AutoTraits);

    let _: Strategy = Strategy::Compact;
    let _: Strategy = Strategy::Wide;
    let _: Strategy = Strategy::Lookup;
    let _: Strategy = Strategy::Lean;

    const _: &[Strategy] = Strategy::ALL;
    let _: fn(Strategy) -> &'static str = Strategy::name;
}

fn lookup_table<Buffer: SharedBuffer>() {
    implements!(LookupTable: Clone + Debug + Message + AutoTraits);

    let _: fn(Buffer) -> Result<LookupTable> = LookupTable::in_place;
    let _: fn(&LookupTable) -> usize = LookupTable::server;
}

fn query<Buffer: SharedBuffer>() {
    implements!(Query: Clone + Debug + Message + AutoTraits);

    let _: fn(Buffer) -> Result<Query> = Query::in_place;
    let _: fn(&Query) -> usize = Query::server;
}

fn response<Buffer: SharedBuffer>() {
    implements!(Response: Clone + Debug + Message + AutoTraits);

    let _: fn(Buffer) -> Result<Response> = Response::in_place;
    let _: fn(&Response) -> usize = Response::server;
}

fn shard<Buffer: SharedBuffer>() {
    implements!(Shard: Clone + Debug + Message + AutoTraits);

    let _: fn(&Shard, &Query) -> Result<Response> = Shard::answer;
    let _: fn(Buffer) -> Result<Shard> = Shard::in_place;
    let _: fn(&Shard) -> usize = Shard::server;
}
