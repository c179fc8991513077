//! `POST /v1/query`: reading the body, judging it, and waiting for its response.

use std::sync::Arc;
use std::time::{Duration, Instant};

use http_body_util::BodyExt;
use hyper::Request;
use hyper::body::{Body, Incoming};
use hyper::header::EXPECT;
use tokio::time::timeout;

use super::Service;
use super::memory::{Reservation, Reserved};
use crate::pace::Pace;
use crate::wire::{FrameReader, UNNAMED};
use crate::{Cancel, Limit, Refusal, Served};

/// A body that makes no progress for this long is given up.
const STALLED: Duration = Duration::from_secs(10);
/// So much of a refused body is read and thrown away.
const MOST_DISCARDED: usize = 1 << 27;

/// A request under way. When it is dropped it is logged, and as cancelled unless it has an outcome.
/// That is how a client that hangs up stops its work.
struct InFlight<'a> {
    service: &'a Service,
    arrival: Instant,
    /// What is to be logged. Without any, the request itself gets a line.
    frames: Vec<Served>,
    refusal: Option<Refusal>,
    cancel: Cancel,
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        if self.refusal == Some(Refusal::Cancelled) {
            self.cancel.cancel();
            self.service.queue.drop_cancelled();
        }
        if self.frames.is_empty() {
            self.frames.push(Served::new(None, Duration::ZERO, None));
        }
        for frame in self.frames.drain(..) {
            self.service.log(&frame.ended(self.arrival.elapsed(), self.refusal.clone()));
        }
    }
}

/// The frames that answer a request.
pub async fn answer(
    request: Request<Incoming>,
    service: &Arc<Service>,
) -> Result<Reserved, Refusal> {
    let mut in_flight = InFlight {
        service,
        arrival: Instant::now(),
        frames: Vec::new(),
        refusal: Some(Refusal::Cut),
        cancel: Cancel::default(),
    };
    let outcome = work_on(request, service, &mut in_flight).await;
    in_flight.refusal = outcome.as_ref().err().cloned();
    outcome
}

async fn work_on(
    request: Request<Incoming>,
    service: &Arc<Service>,
    in_flight: &mut InFlight<'_>,
) -> Result<Reserved, Refusal> {
    let declared = request.body().size_hint().lower();
    if let Err(refusal) = check_size(declared.into(), service).and(service.queue.require_room()) {
        discard(request);
        return Err(refusal);
    }
    let mut body = request.into_body();
    let (bytes, reservation) = match read(&mut body, service).await {
        Ok(read) => read,
        Err(Refusal::Cut) => return Err(Refusal::Cut),
        Err(refusal) => {
            discard_rest(body);
            return Err(refusal);
        }
    };

    // The reservation goes along, since the bytes live on there even if the client hangs up.
    in_flight.refusal = Some(Refusal::Cancelled);
    let judged = service.aside(move |service| {
        let holdings = service.fresh_shards().holdings();
        let server = service.server.clone().with_holdings(holdings);
        let mut frames = Vec::new();
        let accepted = server.accept(FrameReader::in_place(UNNAMED, bytes), &mut frames);
        (accepted, frames, reservation)
    });
    let (accepted, frames, mut reservation) = judged.await?;
    in_flight.frames = frames;
    let accepted = accepted?;

    reservation.grow_by(accepted.memory)?;
    let job = accepted.job.with_cancel(in_flight.cancel.clone());
    service.queue.add(job, reservation)?.await.unwrap_or(Err(Refusal::Failed))
}

fn check_size(found: u128, service: &Service) -> Result<(), Refusal> {
    let limit = Limit::QueryBytes;
    if let Some(most) = service.server.limit(limit).filter(|&most| found > most) {
        return Err(Refusal::OverLimit { limit, found, most });
    }
    service.budget.require_room_for(found).map(drop)
}

/// The whole body. Memory is reserved only as it arrives, so that declaring a size takes none.
async fn read(body: &mut Incoming, service: &Service) -> Result<(Vec<u8>, Reservation), Refusal> {
    let declared = body.size_hint().exact().map_or(usize::MAX, |len| len as usize);
    let mut reservation = Reservation::empty(&service.budget);
    let mut bytes = Vec::new();
    let mut pace = Pace::new();
    loop {
        let frame = match timeout(STALLED.saturating_sub(pace.silence()), body.frame()).await {
            Ok(Some(Ok(frame))) => frame,
            Ok(None) => return Ok((bytes, reservation)),
            Ok(Some(Err(_))) | Err(_) => return Err(Refusal::Cut),
        };
        let data = frame.into_data().unwrap_or_default();
        let len = bytes.len() + data.len();
        check_size(len as u128, service)?;
        if len > bytes.capacity() {
            let capacity = (len + len / 2).min(declared).max(len);
            reservation.grow_by((capacity - bytes.capacity()) as u128)?;
            bytes.try_reserve_exact(capacity - bytes.len()).map_err(|_| Refusal::Failed)?;
        }
        bytes.extend_from_slice(&data);
        // A server that is stopping does not wait for a long upload.
        if !service.stopper.is_stopping() {
            pace.add(data.len());
        }
    }
}

/// Reads on in a request that has been refused. Most clients read no answer until they have sent all,
/// and would see only a broken connection.
pub fn discard(request: Request<Incoming>) {
    // Such a client sends its body only when it is asked to.
    if !request.headers().contains_key(EXPECT) {
        discard_rest(request.into_body());
    }
}

fn discard_rest(mut body: Incoming) {
    tokio::spawn(timeout(STALLED, async move {
        let mut discarded = 0;
        while discarded < MOST_DISCARDED
            && let Some(Ok(frame)) = body.frame().await
        {
            discarded += frame.data_ref().map_or(0, |data| data.len());
        }
    }));
}
