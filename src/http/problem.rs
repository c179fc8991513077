//! A refusal as HTTP carries it: a status, and a problem object of RFC 9457.

use hyper::StatusCode;
use serde::{Deserialize, Serialize};

use crate::{Id, Limit, Refusal};

pub const CONTENT_TYPE: &str = "application/problem+json";

/// Each limit's name, which is that of its flag without `--max-`.
const LIMITS: [(Limit, &str); 8] = [
    (Limit::HeaderBytes, "header-bytes"),
    (Limit::Dimension, "dimension"),
    (Limit::Servers, "servers"),
    (Limit::QueryBytes, "query-bytes"),
    (Limit::ResponseBytes, "response-bytes"),
    (Limit::Work, "work"),
    (Limit::Memory, "memory"),
    (Limit::Frames, "frames"),
];

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Problem {
    r#type: String,
    title: String,
    pub status: u16,
    detail: String,
    /// As in the server's log.
    #[serde(skip_serializing_if = "Option::is_none")]
    outcome: Option<String>,
    /// The server's own number.
    #[serde(skip_serializing_if = "Option::is_none")]
    server: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    library: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    limit: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    found: Option<u128>,
    #[serde(skip_serializing_if = "Option::is_none")]
    most: Option<u128>,
    /// Seconds, as in the header `Retry-After`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_after: Option<u64>,
}

impl Problem {
    /// For a request that is no query.
    pub fn new(status: StatusCode, detail: &str) -> Self {
        Self {
            r#type: "about:blank".to_owned(),
            title: status.canonical_reason().unwrap_or_default().to_owned(),
            status: status.as_u16(),
            detail: detail.to_owned(),
            ..Self::default()
        }
    }

    /// What it stands for, unless that is that the server is busy, which the header says.
    pub fn refusal(&self) -> Option<Refusal> {
        let over_limit = || {
            let (limit, _) =
                LIMITS.iter().find(|(_, name)| Some(*name) == self.limit.as_deref())?;
            Some(Refusal::OverLimit { limit: *limit, found: self.found?, most: self.most? })
        };
        Some(match self.outcome.as_deref()? {
            "busy" => return None,
            "other_server" => Refusal::OtherServer { held: self.server },
            "no_shard" => match self.library {
                Some(library) => Refusal::NoShard { library },
                None if self.detail == Refusal::NoTable.to_string() => Refusal::NoTable,
                None => Refusal::NothingHeld,
            },
            "damaged_shard" => Refusal::DamagedShard,
            "over_limit" => over_limit().unwrap_or(Refusal::Unexplained),
            "cut" => Refusal::Cut,
            "malformed" => Refusal::Malformed,
            "failed" => Refusal::Failed,
            _ => Refusal::Unexplained,
        })
    }
}

impl From<&Refusal> for Problem {
    fn from(refusal: &Refusal) -> Self {
        let mut problem = Self::new(status_of(refusal), &refusal.to_string());
        problem.outcome = Some(refusal.outcome().to_owned());
        match *refusal {
            Refusal::OtherServer { held } => problem.server = held,
            Refusal::NoShard { library } => problem.library = Some(library),
            Refusal::OverLimit { limit, found, most } => {
                let named = LIMITS.iter().find(|(listed, _)| *listed == limit);
                problem.limit = named.map(|(_, name)| (*name).to_owned());
                problem.found = Some(found);
                problem.most = Some(most);
            }
            Refusal::Busy { retry_after } => problem.retry_after = Some(retry_after.as_secs()),
            _ => {}
        }
        problem
    }
}

fn status_of(refusal: &Refusal) -> StatusCode {
    match refusal {
        Refusal::Cut | Refusal::Malformed => StatusCode::BAD_REQUEST,
        Refusal::OtherServer { .. }
        | Refusal::NothingHeld
        | Refusal::NoShard { .. }
        | Refusal::NoTable => StatusCode::NOT_FOUND,
        Refusal::OverLimit { .. } => StatusCode::PAYLOAD_TOO_LARGE,
        Refusal::Busy { .. } => StatusCode::SERVICE_UNAVAILABLE,
        Refusal::DamagedShard | Refusal::Cancelled | Refusal::Failed | Refusal::Unexplained => {
            StatusCode::INTERNAL_SERVER_ERROR
        }
    }
}

#[test]
fn a_refusal_comes_back_with_its_numbers() {
    let over = |(limit, _)| Refusal::OverLimit { limit, found: u128::MAX, most: 3 };
    let others = [
        Refusal::OtherServer { held: Some(2) },
        Refusal::OtherServer { held: None },
        Refusal::NothingHeld,
        Refusal::NoShard { library: Id::default().wrapping_add(7) },
        Refusal::NoTable,
        Refusal::DamagedShard,
        Refusal::Cut,
        Refusal::Malformed,
        Refusal::Failed,
    ];
    for refusal in LIMITS.map(over).into_iter().chain(others) {
        let text = serde_json::to_string(&Problem::from(&refusal)).unwrap();
        assert_eq!(serde_json::from_str::<Problem>(&text).unwrap().refusal(), Some(refusal));
    }
}
