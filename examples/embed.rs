//! Scores the clinic's patients against a secret choice of model, with the library alone.
//!
//! Everything that would cross a network is passed as bytes. Here one process plays all the parts,
//! and so sees everything. Run it with `cargo run --example embed`.

use std::error::Error;

use privmul::{
    Array, Labels, Library, Message, Options, Query, Response, Server, Shard, Store, StoreOptions,
};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PATIENTS: &str = include_str!("../testdata/clinic/patients.csv");
const MODELS: [(&str, &str); 4] = [
    ("components", include_str!("../testdata/clinic/models/components.csv")),
    ("discriminant", include_str!("../testdata/clinic/models/discriminant.csv")),
    ("logistic", include_str!("../testdata/clinic/models/logistic.csv")),
    ("ridge", include_str!("../testdata/clinic/models/ridge.csv")),
];

fn main() -> Result<()> {
    // The library's owner codes the models for eight servers, any two of which hold them all.
    let models = MODELS.iter().map(|&(name, csv)| Ok((name, labelled_array(csv)?)));
    let models = models.collect::<Result<Vec<_>>>()?;
    let (library, shards) = Store::new(StoreOptions::new(8, 2))?.in_memory(&models)?;
    let published = library.to_bytes();
    let shards: Vec<Vec<u8>> = shards.iter().map(Message::to_bytes).collect();

    // The client needs only what was published. No single server learns its patients or its pick.
    let library = Library::from_bytes(&published)?;
    let pick = library.find("logistic").ok_or("the library has no such model")?;
    let options = Options::default().check(true);
    let queries = library.request(pick, options).own(&labelled_array(PATIENTS)?)?;

    // Servers 1 and 2 never answer, so no response is spare. The hidden check would catch a liar.
    let mut responses = queries.ticket().responses();
    for (shard, query) in shards.iter().zip(queries.to_vec()?).skip(2) {
        responses.add(Response::from_bytes(&serve(shard, &query.to_bytes())?)?)?;
    }

    let verdict = responses.verdict()?;
    let product = verdict.product()?;
    let scores = product.array();
    let patients = scores.labels().rows.iter().flatten();
    for (patient, row) in patients.zip(scores.to_rows()).take(5) {
        println!("{patient},{}", row[0]);
    }
    println!("... {} patients in all", scores.shape().0);
    println!("Every score is within {:.1e} of the exact one,", product.error_bound());
    println!("unless more than {} of the servers lied,", verdict.proof_against());
    println!("except with probability {:.1e}.", verdict.miss_chance());
    Ok(())
}

/// All that a server does.
fn serve(shard: &[u8], query: &[u8]) -> Result<Vec<u8>> {
    let server = Server::new([Shard::from_bytes(shard)?]);
    Ok(server.answer(&Query::from_bytes(query)?)?.to_bytes())
}

/// Reads a plain table that has a header and row labels.
fn labelled_array(csv: &str) -> Result<Array<'static>> {
    let mut lines = csv.lines().map(|line| line.split(','));
    let cols = lines.next().ok_or("the table is empty")?.skip(1).map(String::from).collect();
    let mut names = Vec::new();
    let mut rows = Vec::new();
    for mut cells in lines {
        names.extend(cells.next().map(String::from));
        rows.push(cells.map(|cell| Ok(cell.parse()?)).collect::<Result<Vec<f64>>>()?);
    }
    let labels = Labels { rows: Some(names), cols: Some(cols), corner: None };
    Ok(Array::from_rows(&rows)?.with_labels(labels)?)
}
