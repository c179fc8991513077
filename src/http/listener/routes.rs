//! The routes, and the form of their answers.

use std::sync::Arc;

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, HeaderValue, RETRY_AFTER};
use hyper::{Method, Request, Response, StatusCode};

use super::{Service, metrics, query};
use crate::http::listing::{Listed, Listing};
use crate::http::problem::{self, Problem};
use crate::http::{FRAMES, LIBRARIES_ROUTE, QUERY_ROUTE};
use crate::{Id, Refusal};

const JSON: &str = "application/json";

type Reply = Response<Full<Bytes>>;

enum Route {
    Query,
    Libraries,
    Manifest(Id),
    Health,
    Metrics,
}

impl Route {
    fn of(path: &str) -> Option<Self> {
        match path {
            QUERY_ROUTE => Some(Self::Query),
            LIBRARIES_ROUTE => Some(Self::Libraries),
            "/health" => Some(Self::Health),
            "/metrics" => Some(Self::Metrics),
            _ => path
                .strip_prefix(LIBRARIES_ROUTE)?
                .strip_prefix('/')?
                .parse()
                .ok()
                .map(Self::Manifest),
        }
    }
}

pub async fn respond(request: Request<Incoming>, service: &Arc<Service>) -> Reply {
    let Some(route) = Route::of(request.uri().path()) else {
        query::discard(request);
        let detail =
            "a privmul server has /v1/query, /v1/libraries, /v1/libraries/ID, /health and /metrics";
        return problem_reply(&Problem::new(StatusCode::NOT_FOUND, detail));
    };
    let (is_allowed, allowed) = match route {
        Route::Query => (request.method() == Method::POST, "POST"),
        _ => ([Method::GET, Method::HEAD].contains(request.method()), "GET, HEAD"),
    };
    if !is_allowed {
        query::discard(request);
        let detail = format!("this route takes {allowed}");
        let mut reply = problem_reply(&Problem::new(StatusCode::METHOD_NOT_ALLOWED, &detail));
        reply.headers_mut().insert(ALLOW, HeaderValue::from_static(allowed));
        return reply;
    }

    let outcome = match route {
        Route::Query => {
            let answered = query::answer(request, service).await;
            answered.map(|frames| reply(FRAMES, Bytes::from_owner(frames)))
        }
        Route::Libraries => service.aside(libraries).await,
        Route::Manifest(id) => service.aside(move |service| manifest(id, service)).await,
        Route::Health => service.aside(health).await,
        Route::Metrics => {
            let text = service.metrics.to_text(service.queue.len(), service.budget.used());
            Ok(reply(metrics::CONTENT_TYPE, text.into()))
        }
    };
    outcome.unwrap_or_else(|refusal| problem_reply(&Problem::from(&refusal)))
}

fn libraries(service: &Service) -> Reply {
    let mut libraries = Vec::new();
    for entry in service.fresh_shards().catalog() {
        libraries.push(Listed {
            id: entry.library.id,
            name: entry.name,
            server: entry.library.server,
            side: entry.library.side.into(),
            current: entry.is_current,
        });
    }
    reply(JSON, json_line(&Listing { libraries }))
}

fn manifest(id: Id, service: &Service) -> Reply {
    let catalog = service.fresh_shards().catalog();
    let Some(entry) = catalog.into_iter().find(|entry| entry.library.id == id) else {
        return problem_reply(&Problem::from(&Refusal::NoShard { library: id }));
    };
    let mut reply = reply(JSON, Bytes::from_owner(entry.library.manifest));
    let for_ever = HeaderValue::from_static("public, max-age=31536000, immutable");
    reply.headers_mut().insert(CACHE_CONTROL, for_ever);
    reply
}

fn health(service: &Service) -> Reply {
    if service.fresh_shards().can_answer() {
        return reply("text/plain", Bytes::from_static(b"ok\n"));
    }
    problem_reply(&Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the server holds no sound shard"))
}

/// With the status 200, and for no cache.
fn reply(content_type: &'static str, body: Bytes) -> Reply {
    let mut reply = Response::new(Full::new(body));
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    reply.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    reply
}

fn problem_reply(problem: &Problem) -> Reply {
    let mut reply = reply(problem::CONTENT_TYPE, json_line(problem));
    *reply.status_mut() = StatusCode::from_u16(problem.status).expect("it was made from one");
    if let Some(seconds) = problem.retry_after {
        reply.headers_mut().insert(RETRY_AFTER, seconds.into());
    }
    reply
}

pub fn json_line(value: &impl serde::Serialize) -> Bytes {
    let mut bytes = serde_json::to_vec(value).expect("plain data is always JSON");
    bytes.push(b'\n');
    bytes.into()
}
