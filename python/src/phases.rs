//! `query`, `serve_compute` and `decode`, on bytes.

use privmul::search::Index;
use privmul::{Item, Message, Query, Response, Server, Shard, Ticket, Verdict};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::fault::{Fault, Result};
use crate::key::{self, Key};
use crate::library::{Manifest, Pick, Question};
use crate::settings::Protection;
use crate::table::{Table, item_to_python};
use crate::watch::{Concern, Watch};

/// The ticket, and each server's query. Without a matrix, the picks are fetched.
#[pyfunction]
pub fn query(
    py: Python,
    manifest: Manifest,
    matrix: Option<Table>,
    picks: Vec<Pick>,
    by_position: bool,
    protection: Protection,
) -> PyResult<(Vec<u8>, Vec<Vec<u8>>)> {
    let matrix = matrix.as_ref().map(Table::lend).transpose()?;
    let question = Question { matrix, picks: manifest.names_of(picks)?, by_position };
    let watch = Watch::default();
    watch.run(py, || {
        let queries = manifest.queries(&question, protection.options()?, &watch)?;
        let mut all = Vec::new();
        for server in 1..=queries.ticket().servers() {
            watch.check()?;
            let mut bytes = Vec::new();
            queries.write([(server, &mut bytes)], &watch)?;
            all.push(bytes);
        }
        Ok((queries.ticket().to_bytes(), all))
    })
}

/// A server's file, which has several shards if it is an index's.
fn shards_in(file: PyBackedBytes) -> Result<Vec<Shard>> {
    let file = SharedBytes(std::sync::Arc::new(file));
    let shards =
        Index::shards_in(file.clone()).or_else(|_| Shard::in_place(file).map(|one| vec![one]));
    Ok(shards.map_err(|error| error.about("the shard"))?)
}

#[derive(Clone)]
struct SharedBytes(std::sync::Arc<PyBackedBytes>);

impl AsRef<[u8]> for SharedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

// Bytes never change, so a panic cannot leave them half changed.
impl std::panic::RefUnwindSafe for SharedBytes {}

#[pyfunction]
pub fn serve_compute(py: Python, shards: Vec<PyBackedBytes>, query: &[u8]) -> PyResult<Vec<u8>> {
    let watch = Watch::default();
    watch.run(py, || {
        let mut held = Vec::new();
        for file in shards {
            held.extend(shards_in(file)?);
        }
        let server = Server::new(held);
        let query = Query::from_bytes(query).map_err(|error| error.about("the query"))?;
        let job = server.job(&query)?.with_cancel(watch.cancel.clone());
        Ok(server.answer_all(&[job]).remove(0)?.to_bytes())
    })
}

/// The product, or each thing that was fetched.
#[pyfunction]
pub fn decode(
    py: Python,
    ticket: &[u8],
    responses: Vec<Option<PyBackedBytes>>,
    key: Option<Key>,
) -> PyResult<Vec<Py<PyAny>>> {
    let watch = Watch::default();
    let items = watch.run(py, || {
        let key = key::inner(key);
        let ticket = Ticket::from_bytes(ticket).and_then(|ticket| ticket.unlock(key.as_ref()));
        let ticket = ticket.map_err(|error| error.about("the ticket"))?;
        let mut usable = ticket.responses();
        let mut complaints = String::new();
        for (index, bytes) in responses.iter().enumerate() {
            let Some(bytes) = bytes else { continue };
            if let Err(error) = Response::from_bytes(bytes).and_then(|one| usable.add(one)) {
                let complaint = format!("responses[{index}] is passed over: {}", error.kind());
                complaints += &format!("\n  {complaint}");
                watch.warn(Concern::Server, complaint);
            }
        }
        let verdict = usable.verdict().map_err(|error| {
            let fault = Fault::from(error);
            Fault { message: fault.message + &complaints, ..fault }
        })?;
        warn_of_doubts(&verdict, &watch);
        outcome(&verdict, &watch)
    })?;
    items.iter().map(|item| item_to_python(py, item)).collect()
}

/// Warns of liars, and of a result that nothing vouches for.
pub fn warn_of_doubts(verdict: &Verdict, watch: &Watch) {
    let is_sure = verdict.liars_proof_against() >= verdict.proof_against();
    let doubt = if is_sure { "" } else { " (with more liars, the blame may be misplaced)" };
    for liar in verdict.liars() {
        watch.warn(
            Concern::Server,
            format!("server {liar} lied{doubt}; the result is from the others"),
        );
    }
    if verdict.has_unnamed_liars() {
        watch.warn(Concern::Server, "some servers lied, but the responses do not show which");
    }
    if verdict.proof_against() == 0 {
        let remedy = "pass check=True, or use a spare response";
        let message =
            format!("not verified: one lying server could have changed the result; {remedy}");
        watch.warn(Concern::Server, message);
    }
}

/// The product, or each thing that was fetched.
pub fn outcome(verdict: &Verdict, watch: &Watch) -> Result<Vec<Item>> {
    if verdict.ticket().fetched().is_some() {
        return Ok(verdict.items()?);
    }
    let product = verdict.product_with(watch)?;
    if product.is_doubtful() {
        let message = "the error bound is above 1% of some column's largest value; a library stored \
                       with precision=\"double\" gives more digits";
        watch.warn(Concern::Accuracy, message);
    }
    Ok(vec![Item::Matrix(product)])
}
