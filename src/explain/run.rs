//! Taking a case through the four phases, and keeping what each makes.

use super::case::{Case, CaseError, Factors, limit, padded_shape};
use crate::client::{GivenMasks, LeftFactor, Masking, TooFewServers, Workload, masks};
use crate::field::{Field, Matrix, Seed};
use crate::strategy::{Part, Problem, QuerySpec};
use crate::wire::Frame;
use crate::{
    Array, Cancel, Error, ErrorKind, Guarantee, Holdings, Library, Precompute, Queries, Query,
    Response, Result, Server, Shard, Store, StoreOptions, Ticket, Verdict,
};

pub struct Run {
    pub factors: Factors,
    pub ticket: Ticket,
    /// What would hold if the masks were random.
    pub guarantee: Guarantee,
    pub masks: GivenMasks,
    pub has_own_masks: bool,
    /// The left factor as it is shared, with any rows of the hidden check below it.
    pub left_factor: Matrix,
    /// What is shared of it in each round, where that differs.
    pub mixed: Vec<Matrix>,
    pub servers: Vec<WorkedServer>,
    /// The indices of the first P servers that the verdict trusts.
    pub used: Vec<usize>,
    /// For each block of the product, the weights of their responses.
    pub weights: Vec<Vec<u64>>,
    /// What each selection gave, with its padding: the product, and then any for the hidden check.
    pub decoded: Vec<Matrix>,
    pub product: Matrix,
}

/// All that one server holds, gets and makes. Of a query and a response it has the first frame.
pub struct WorkedServer {
    pub shard: Frame,
    pub left_shard: Option<Frame>,
    pub table: Option<Frame>,
    pub query: Frame,
    pub folded_left: Option<Matrix>,
    pub folded_right: Option<Matrix>,
    /// As it was sent.
    pub response: Frame,
    /// What it added to the first entry of that.
    pub error: u64,
}

/// A library with its shards.
struct Stored {
    library: Library,
    shards: Vec<Shard>,
}

impl Run {
    pub fn new(case: &Case) -> Result<Self> {
        let field = Field::of_primes(&case.prime, 8)?;
        let store = Store::new(store_options(case))?;
        let factors = case.factors(field)?;

        // Store.
        let stored_numbers = stored_numbers(&factors, case.servers);
        limit(stored_numbers)?;
        let right = store_right(store, &factors)?;
        let left = store_left(&right.library, &factors)?;
        let left_library = left.as_ref().map(|left| &left.library);

        // Query.
        let (queries, masks) = ask(case, &factors, &right.library, left_library, stored_numbers)?;
        let ticket = queries.ticket();

        // Serve.
        let errors = case.errors(field, ticket.threshold())?;
        let mut responses = ticket.responses();
        let mut servers = Vec::new();
        for (index, query) in queries.to_vec()?.iter().enumerate() {
            let left_shard = left.as_ref().map(|left| &left.shards[index]);
            let (server, response) =
                serve(&right.shards[index], left_shard, query, ticket, errors[index])?;
            servers.push(server);
            responses.add(response)?;
        }

        // Decode, and compare with the product as it is computed directly.
        let verdict = responses.verdict().map_err(|_| CaseError::WrongProduct)?;
        let decoded = decode_padded(&verdict)?;
        let product = ticket.code.kernel.multiply(factors.own().view(), factors.picked().view())?;
        let unpadded = decoded[0].view().window(0..product.rows, 0..product.cols);
        let liars = (1..=errors.len()).filter(|server| errors[server - 1] != 0);
        if unpadded.to_rows() != product.view().to_rows()
            || !liars.eq(verdict.liars().iter().copied())
        {
            return Err(CaseError::WrongProduct.into());
        }

        Ok(Self {
            guarantee: Guarantee::new(&ticket.spec, &right.library, left_library, true),
            masks,
            has_own_masks: case.masks.is_some(),
            left_factor: with_check_rows(factors.own(), ticket)?,
            servers,
            used: verdict.used()[..ticket.threshold()].iter().map(|server| server - 1).collect(),
            weights: verdict.decoder().weights,
            decoded,
            product,
            factors,
            ticket: ticket.clone(),
            mixed: mixes(&queries),
        })
    }
}

fn store_options(case: &Case) -> StoreOptions {
    StoreOptions {
        primes: case.prime.clone(),
        points: case.points.clone(),
        column_bands: case.column_bands.unwrap_or(1),
        modular: true,
        ..StoreOptions::new(case.servers, case.k)
    }
}

/// About how many numbers all the shards take to show.
fn stored_numbers(factors: &Factors, servers: usize) -> u128 {
    let (rows, _) = padded_shape(&factors.left);
    let (inner, cols) = padded_shape(&factors.right);
    let left_matrices = if factors.problem == Problem::Stored { factors.left.len() } else { 0 };
    (factors.right.len() * cols + left_matrices * rows) as u128 * (inner * servers) as u128
}

/// The same for the queries, the servers' work and the decoding.
fn exchanged_numbers(work: &Workload, servers: usize) -> u128 {
    let spec = &work.spec;
    let cost = work.cost(servers);
    let [row_bands, col_bands] = spec.scheme.product_grid();
    let decoded = spec.response_len() + row_bands * col_bands;
    let responses = (decoded * (1 + work.frames) + spec.scheme.rounds().pow(2)) as u128;
    cost.upload + servers as u128 * (cost.storage + responses)
}

/// Residues as an array of `cols` columns, filled up with zeros.
fn array(matrix: &Matrix, cols: usize) -> Result<Array<'static>> {
    let mut scratch = Vec::new();
    let entries = matrix.view().flat(cols, 0..matrix.rows * cols, &mut scratch);
    let entries: Vec<i128> = entries.iter().copied().map(i128::from).collect();
    Array::new(matrix.rows, cols, entries)
}

fn store_right(store: Store, factors: &Factors) -> Result<Stored> {
    let mut named = Vec::new();
    for (index, matrix) in factors.right.iter().enumerate() {
        named.push((index.to_string(), array(matrix, matrix.cols)?));
    }
    let (library, shards) = store.in_memory(&named)?;
    Ok(Stored { library, shards })
}

/// The left-hand library, if the case has one.
fn store_left(right: &Library, factors: &Factors) -> Result<Option<Stored>> {
    if factors.problem != Problem::Stored {
        return Ok(None);
    }
    let store = Store::left_of(right)?;
    let mut named = Vec::new();
    for (index, matrix) in factors.left.iter().enumerate() {
        // A left-hand matrix that is not picked need not meet any right-hand one.
        let cols = if index == factors.left_pick { matrix.cols } else { right.rows };
        named.push((index.to_string(), array(matrix, cols)?));
    }
    let (library, shards) = store.in_memory(&named)?;
    Ok(Some(Stored { library, shards }))
}

/// The queries, and the masks that they were made with.
fn ask(
    case: &Case,
    factors: &Factors,
    library: &Library,
    left_library: Option<&Library>,
    stored_numbers: u128,
) -> Result<(Queries, GivenMasks)> {
    let field = library.code.field();
    let secrets = case.check_secrets(field)?;
    let own = array(factors.own(), factors.own().cols)?;
    let left = match (left_library, factors.problem) {
        (Some(library), _) => LeftFactor::Stored { library, pick: factors.left_pick },
        (None, Problem::Own) => LeftFactor::Own(&own),
        (None, _) => LeftFactor::Nothing,
    };

    // The masks' sizes follow from the plan, which needs only the number of secrets.
    let mut request = library.request(factors.pick, case.options()).degrees(case.degrees.clone());
    request.keeps_levels = true;
    request.masking = Masking::Given(Vec::new(), secrets.clone());
    let plan = request.plan(left).map_err(in_terms_of_the_case)?;
    limit(stored_numbers + exchanged_numbers(&plan.workload, case.servers))?;

    let spec = &plan.workload.spec;
    let masks = match &case.masks {
        Some(given) => masks::from_value(given, field, spec)?,
        None => fixed_masks(field, spec),
    };
    Ok((plan.queries(&Masking::Given(masks.clone(), secrets))?, masks))
}

fn in_terms_of_the_case(error: Error) -> Error {
    match *error.kind() {
        ErrorKind::TooFewServers(TooFewServers { needed, servers, .. }) => {
            CaseError::TooFewServers { needed, servers }.into()
        }
        _ => error,
    }
}

/// Masks that are the same on every run.
fn fixed_masks(field: Field, spec: &QuerySpec) -> GivenMasks {
    let mut random = Seed::insecure(0).stream(0);
    let of_part = |part: &Part| {
        (0..part.mask_count()).map(|_| random.elements(field, part.total_len())).collect()
    };
    spec.parts().iter().map(of_part).collect()
}

fn serve(
    shard: &Shard,
    left_shard: Option<&Shard>,
    query: &Query,
    ticket: &Ticket,
    error: u64,
) -> Result<(WorkedServer, Response)> {
    let table = match left_shard {
        Some(left) if ticket.needs_table() => Some(Precompute::new(left, shard)?.in_memory()?.0),
        _ => None,
    };
    let shard = shard.0.clone();
    let left_shard = left_shard.map(|left| left.0.clone());
    let holdings = Holdings::new([&shard].into_iter().chain(&left_shard).chain(&table).cloned());

    let first_frame = query.0[0].clone();
    let task = holdings.task(&first_frame)?;
    let (folded_left, folded_right) = task
        .compute(&(), &Cancel::default(), |work| Ok((work.folded_left()?, work.folded_right()?)))?;
    let mut response = Server::new([]).with_holdings(holdings).answer(query)?;
    let mut values = response.0[0].elements().to_vec();
    values[0] = ticket.code.field().add(values[0], error);
    response.0[0] = response.0[0].with_elements(&values)?;
    let worked = WorkedServer {
        shard,
        left_shard,
        table,
        query: first_frame,
        folded_left,
        folded_right,
        response: response.0[0].clone(),
        error,
    };
    Ok((worked, response))
}

/// What each selection gave, whole.
fn decode_padded(verdict: &Verdict) -> Result<Vec<Matrix>> {
    let ticket = verdict.ticket();
    let decoder = verdict.decoder();
    let (height, width) = ticket.spec.response_shape();
    let [row_bands, col_bands] = ticket.spec.scheme.product_grid();
    let mut decoded = Vec::new();
    for selection in 0..ticket.selections() {
        let mut matrix = Matrix::zeros(height * row_bands, width * col_bands)?;
        for (row, out) in matrix.data.chunks_mut(width * col_bands).enumerate() {
            decoder.row(selection, row, out);
        }
        decoded.push(matrix);
    }
    Ok(decoded)
}

/// A left factor with the rows that the hidden check puts below it, if it puts any.
fn with_check_rows(own: &Matrix, ticket: &Ticket) -> Result<Matrix> {
    let check = ticket.check.as_ref().filter(|_| ticket.is_own());
    let added = check.map_or(0, |check| check.secrets.len());
    let mut matrix = Matrix::zeros(own.rows + added, own.cols)?;
    matrix.data[..own.data.len()].copy_from_slice(&own.data);
    if let Some(check) = check {
        check.fill_rows(ticket.code.kernel, &mut matrix)?;
    }
    Ok(matrix)
}

/// What is shared in each round, unless that is the same in all.
fn mixes(queries: &Queries) -> Vec<Matrix> {
    if queries.matrices.len() <= 1 {
        return Vec::new();
    }
    let copy = |matrix: &Matrix| Matrix::new(matrix.rows, matrix.cols, matrix.data.to_vec());
    queries.matrices.iter().map(copy).collect()
}
