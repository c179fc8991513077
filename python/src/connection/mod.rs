//! One connection to each server, for one call at a time. The package keeps a pool of these.

mod servers;

use std::mem::ManuallyDrop;
use std::sync::Mutex;

use privmul::Item;
use privmul::names::Partner;
use privmul::search::{Condition, Found, Search, SearchOptions};
use pyo3::prelude::*;

use crate::fault::Result;
use crate::library::{Manifest, Pick, Question};
use crate::phases::outcome;
use crate::table::{Table, item_to_python};
use crate::watch::{Concern, Watch, lock};
use privmul::Progress;
use servers::{Report, Servers, Settings};

/// A hit's index, score, id and record, whether that was cut, and whether it is a document.
type Hit = (usize, Option<f64>, Option<String>, Option<Vec<u8>>, bool, bool);

#[pyclass(frozen, module = "privmul._native")]
pub struct Connection {
    servers: Mutex<Option<Servers>>,
    /// The process that made it.
    process: u32,
}

impl Drop for Connection {
    /// A child of `fork` shares its parent's sockets, and must not shut them down.
    fn drop(&mut self) {
        if self.process != std::process::id() {
            let _ = ManuallyDrop::new(self.servers.get_mut().map(Option::take));
        }
    }
}

impl Connection {
    fn run<T: Send>(
        &self,
        py: Python,
        watch: &Watch,
        work: impl FnOnce(&mut Servers) -> Result<T> + Send,
    ) -> PyResult<T> {
        watch.run(py, || {
            let mut servers = lock(&self.servers);
            let servers = servers.as_mut().expect("only dropping takes them");
            servers.set_cancel(&watch.cancel);
            work(servers)
        })
    }

    /// Between calls, so that it does not wait.
    fn with_servers<T>(&self, look: impl FnOnce(&Servers) -> T) -> T {
        look(lock(&self.servers).as_ref().expect("only dropping takes them"))
    }
}

#[pymethods]
impl Connection {
    /// Without a manifest, it asks the servers for theirs.
    #[new]
    fn new(py: Python, settings: Settings, manifest: Option<Manifest>) -> PyResult<Self> {
        let watch = Watch::default();
        let servers = watch.run(py, || Servers::new(settings, manifest, &watch))?;
        Ok(Self { servers: Mutex::new(Some(servers)), process: std::process::id() })
    }

    /// The version that it last asked.
    fn manifest(&self) -> Manifest {
        self.with_servers(|servers| servers.manifest.clone())
    }

    fn reports(&self) -> Vec<Report> {
        self.with_servers(Servers::reports)
    }

    /// The product, or without a matrix each thing that was fetched.
    fn ask(
        &self,
        py: Python,
        matrix: Option<Table>,
        picks: Vec<Pick>,
        by_position: bool,
    ) -> PyResult<Vec<Py<PyAny>>> {
        let watch = Watch::default();
        let matrix = matrix.as_ref().map(Table::lend).transpose()?;
        let items: Vec<Item> = self.run(py, &watch, |servers| {
            let question =
                Question { matrix, picks: servers.manifest.names_of(picks)?, by_position };
            servers.in_any_version(&watch, |servers| {
                let queries = servers.manifest.queries(&question, servers.options, &watch)?;
                outcome(&servers.ask(queries, &watch)?, &watch)
            })
        })?;
        items.iter().map(|item| item_to_python(py, item)).collect()
    }

    /// The hits for each row.
    fn search(
        &self,
        py: Python,
        vectors: Table,
        wanted: Wanted,
        on_progress: Option<Py<PyAny>>,
    ) -> PyResult<Vec<Vec<Hit>>> {
        let watch = Watch::new(on_progress);
        let vectors = vectors.lend()?;
        self.run(py, &watch, |servers| {
            let mut all = Vec::new();
            servers.in_any_version(&watch, |servers| {
                let search = wanted.search(servers, &watch)?;
                let index = search.index();
                let by_name = index.features().map(|_| Partner::of_index(index));
                let vectors = vectors.left_factor(by_name.as_slice(), &watch);
                let vectors = vectors.map_err(|fault| fault.about("the query"))?;
                watch.stage("searching", vectors.rows());
                watch.advance(all.len());
                let ask = &mut |queries| Ok(servers.ask(queries, &watch)?.items()?);
                search.run_each(&vectors, all.len(), ask, &mut |batch| {
                    watch.advance(batch.len());
                    all.extend(
                        batch.into_iter().map(|hits| hits.into_iter().map(of_hit).collect()),
                    );
                    Result::Ok(())
                })
            })?;
            Ok(all)
        })
    }

    /// The entry with each id, if there is one.
    fn get(
        &self,
        py: Python,
        ids: Vec<String>,
        max_bytes: Option<usize>,
        on_progress: Option<Py<PyAny>>,
    ) -> PyResult<Vec<Option<Hit>>> {
        let watch = Watch::new(on_progress);
        self.run(py, &watch, |servers| {
            let mut all = Vec::new();
            watch.stage("looking up", ids.len());
            servers.in_any_version(&watch, |servers| {
                let mut options = servers.search_options();
                options.max_bytes = max_bytes;
                let search = servers.manifest.index()?.search(options)?;
                let ask = &mut |queries| Ok(servers.ask(queries, &watch)?.items()?);
                search.look_up_each(&ids[all.len()..], ask, &mut |batch| {
                    watch.advance(batch.len());
                    all.extend(batch.into_iter().map(|found| found.map(of_found)));
                    Result::Ok(())
                })
            })?;
            Ok(all)
        })
    }
}

/// `privmul._client.Wanted`
#[derive(FromPyObject)]
struct Wanted {
    top: usize,
    probes: usize,
    max_bytes: Option<usize>,
    conditions: Vec<String>,
}

impl Wanted {
    fn search(&self, servers: &Servers, watch: &Watch) -> Result<Search<'static>> {
        let mut options: SearchOptions = servers.search_options();
        options.top = self.top;
        options.probes = self.probes;
        options.max_bytes = self.max_bytes;
        let conditions: Vec<Condition> =
            self.conditions.iter().map(|text| text.parse()).collect::<privmul::Result<_>>()?;
        let search = servers.manifest.index()?.search(options)?.with_conditions(&conditions)?;

        for field in search.mistyped_fields() {
            let remedy = "write one sign and its value in each, as in \"year>=2020\"";
            let message =
                format!("a condition compares {field:?} with a value of another type; {remedy}");
            watch.warn(Concern::Input, message);
        }
        if let Some(scored) = search.shortfall() {
            let message = format!(
                "the probed clusters may hold as few as {scored} vectors; pass more probes"
            );
            watch.warn(Concern::Accuracy, message);
        }
        Ok(search)
    }
}

fn of_hit(hit: privmul::search::Hit) -> Hit {
    (hit.index, Some(hit.score), hit.id, hit.record, hit.is_truncated, hit.is_document)
}

fn of_found(found: Found) -> Hit {
    (found.index, None, found.id, found.record, found.is_truncated, found.is_document)
}
