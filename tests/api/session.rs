//! Sessions, over the in-process transport and over mock ones.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use privmul::errors::{LibraryError, SessionError, VerdictError};
use privmul::session::{Exchange, Failure, InProcess, Outcome, Session, SessionOptions, Transport};
use privmul::{
    ErrorKind, Library, Options, Queries, Refusal, Response, Server, Shard, Store, StoreOptions,
};

use super::{lie, scattered, times};

/// A transport that does whatever its closure does, at once.
struct Mock<F>(F);

impl<F: FnMut(Exchange) + Send> Transport for Mock<F> {
    fn send(&mut self, exchange: Exchange) -> io::Result<()> {
        self.0(exchange);
        Ok(())
    }
}

/// A transport that neither answers nor fails.
fn silent() -> impl Transport {
    let mut kept = Vec::new();
    Mock(move |exchange| kept.push(exchange))
}

fn answer(shard: &Shard, exchange: &Exchange) -> Response {
    shard.answer(&exchange.query().to_query().unwrap()).unwrap()
}

/// A library whose queries need three responses.
fn store(seed: u64, servers: usize) -> (Library, Vec<Shard>) {
    let store = Store::new(StoreOptions::new(servers, 1)).unwrap();
    store.in_memory(&[("b", scattered(seed, 6, 3))]).unwrap()
}

fn queries(library: &Library) -> Queries {
    library.request(0, Options::default().check(true)).own(&scattered(9, 2, 6)).unwrap()
}

fn session(options: SessionOptions, shards: &[Shard]) -> Session {
    let mut session = Session::new(options);
    for shard in shards {
        session.add_server(shard.server(), InProcess::new(Server::new([shard.clone()])));
    }
    session
}

fn waiting_for_all() -> SessionOptions {
    let mut options = SessionOptions::default();
    options.wait_for_all = true;
    options
}

#[test]
fn a_silent_server_is_not_waited_for_and_connections_stay_open() {
    let (library, shards) = store(1, 4);
    let mut session = session(SessionOptions::default(), &shards);
    session.add_server(2, silent());
    // A session can move to another thread, and so can its verdicts.
    let asking = std::thread::spawn(move || {
        let verdicts: Vec<_> = (0..20).map(|_| session.ask(queries(&library)).unwrap()).collect();
        (session, verdicts)
    });
    let (session, verdicts) = asking.join().unwrap();

    let expected = times(&scattered(9, 2, 6), &scattered(1, 6, 3));
    for verdict in verdicts {
        assert_eq!(verdict.product().unwrap().array().to_rows(), expected);
        assert_eq!(verdict.used(), [1, 3, 4]);
    }
    let records = session.records();
    assert!(records.iter().all(|record| record.connections == 1));
    assert!(records[0].bytes_sent > 0 && records[0].bytes_received > 0);
    // It is too far behind to be sent any more.
    assert_eq!(records[1].outcome, Outcome::NotAsked);
    let totals = session.totals();
    assert_eq!((totals.verdicts, totals.proof_against, totals.is_checked), (20, 1, true));
}

#[test]
fn the_records_tell_who_lied_who_refused_and_who_spoke_for_another() {
    let (library, shards) = store(1, 8);
    let mut session = session(waiting_for_all(), &shards);
    let overheard = Arc::new(Mutex::new(None));
    let liar = shards[0].clone();
    let shared = overheard.clone();
    let lying = move |exchange: Exchange| {
        let honest = answer(&liar, &exchange);
        exchange.respond(lie(&honest));
        *shared.lock().unwrap() = Some(honest);
    };
    let echoing =
        move |exchange: Exchange| exchange.respond(overheard.lock().unwrap().take().unwrap());
    session.add_server(1, Mock(lying));
    session.add_server(2, Mock(echoing));
    session.add_server(3, InProcess::new(Server::new([shards[7].clone()])));
    session.add_server(4, Mock(drop));

    assert_eq!(session.ask(queries(&library)).unwrap().liars(), [1]);
    let records = session.records();
    assert!(records[0].has_lied && !records[4].has_lied);
    assert!(matches!(records[1].failure, Some(Failure::OtherServer(1))));
    assert_eq!(records[2].refusal, Some(Refusal::OtherServer { held: Some(8) }));
    assert!(matches!(records[3].failure, Some(Failure::NoResponse)));
    let failed: Vec<usize> = session.take_failures().iter().map(|record| record.server).collect();
    assert_eq!(failed, [2, 3, 4]);
    assert!(session.take_failures().is_empty());
}

#[test]
fn a_connection_that_has_worked_is_made_anew_when_it_breaks() {
    let (library, shards) = store(1, 3);
    let mut session = session(SessionOptions::default(), &shards);
    let shard = shards[0].clone();
    let mut sent = 0;
    let dropping_the_second = move |exchange: Exchange| {
        sent += 1;
        if sent != 2 {
            let response = answer(&shard, &exchange);
            exchange.respond(response);
        }
    };
    session.add_server(1, Mock(dropping_the_second));
    session.ask(queries(&library)).unwrap();
    session.ask(queries(&library)).unwrap();
    assert_eq!(session.records()[0].connections, 2);
}

#[test]
fn each_lack_of_a_verdict_has_its_own_error_and_the_session_goes_on() {
    let (library, shards) = store(1, 3);
    let mut options = SessionOptions::default();
    options.timeout = Some(Duration::from_millis(20));
    let mut timing_out = Session::new(options);
    for server in 1..=3 {
        timing_out.add_server(server, silent());
    }
    assert!(matches!(
        timing_out.ask(queries(&library)).unwrap_err().kind(),
        ErrorKind::Session(SessionError::NoVerdict {
            cause: VerdictError::TooFew { usable: 0, needed: 3 },
            timed_out: Some(_),
        })
    ));

    let mut short = session(SessionOptions::default(), &shards[..2]);
    assert!(matches!(
        short.ask(queries(&library)).unwrap_err().kind(),
        ErrorKind::Session(SessionError::TooFewListed { listed: 2, needed: 3 })
    ));
    short.add_server(4, silent());
    assert!(matches!(
        short.ask(queries(&library)).unwrap_err().kind(),
        ErrorKind::Library(LibraryError::NoSuchServer { server: 4, servers: 3 })
    ));
    assert!(short.records().iter().all(|record| record.connections == 0));

    let (newer, _) = store(2, 3);
    let mut outdated = session(SessionOptions::default(), &shards);
    assert!(matches!(
        outdated.ask(queries(&newer)).unwrap_err().kind(),
        ErrorKind::Session(SessionError::LibraryNotHeld { library, lacking: 3, .. })
            if *library == newer.id()
    ));
    outdated.ask(queries(&library)).unwrap();
}

#[test]
fn an_earlier_lie_does_not_hide_that_the_library_is_out_of_date() {
    let (library, shards) = store(1, 5);
    let mut session = session(waiting_for_all(), &shards);
    let shard = shards[1].clone();
    let mut is_first = true;
    let liar = move |exchange: Exchange| {
        if std::mem::take(&mut is_first) {
            let response = lie(&answer(&shard, &exchange));
            exchange.respond(response);
        }
    };
    session.add_server(2, Mock(liar));
    assert_eq!(session.ask(queries(&library)).unwrap().liars(), [2]);

    let (newer, _) = store(2, 5);
    assert!(matches!(
        session.ask(queries(&newer)).unwrap_err().kind(),
        ErrorKind::Session(SessionError::LibraryNotHeld { lacking: 4, .. })
    ));
}

/// A transport to a server that is up while its switch is on.
fn switched(shard: &Shard, is_up: &Arc<Mutex<bool>>) -> impl Transport + use<> {
    let shard = shard.clone();
    let is_up = is_up.clone();
    Mock(move |exchange: Exchange| {
        if *is_up.lock().unwrap() {
            let response = answer(&shard, &exchange);
            exchange.respond(response);
        }
    })
}

#[test]
fn a_server_that_failed_is_left_alone_only_while_the_others_suffice() {
    let (library, shards) = store(1, 4);
    let mut session = Session::new(SessionOptions::default());
    let switches = [(); 4].map(|()| Arc::new(Mutex::new(true)));
    for (shard, switch) in shards.iter().zip(&switches) {
        session.add_server(shard.server(), switched(shard, switch));
    }
    for (down, switch) in (1..).zip(&switches) {
        *switch.lock().unwrap() = false;
        for _ in 0..3 {
            assert!(!session.ask(queries(&library)).unwrap().used().contains(&down));
        }
        let connections = session.records()[down - 1].connections;
        session.ask(queries(&library)).unwrap();
        assert_eq!(session.records()[down - 1].connections, connections);
        *switch.lock().unwrap() = true;
    }
}

#[test]
fn a_busy_server_gets_the_same_bytes_again_when_it_said_and_no_sooner() {
    let (library, shards) = store(1, 3);
    let retry_after = Duration::from_millis(300);
    let asked = Arc::new(Mutex::new(Vec::new()));
    let log = asked.clone();
    let shard = shards[0].clone();
    let busy_twice = move |exchange: Exchange| {
        let mut log = log.lock().unwrap();
        let mut bytes = Vec::new();
        exchange.query().write_to(&mut bytes).unwrap();
        log.push((Instant::now(), bytes));
        if log.len() <= 2 {
            return exchange.fail(Failure::Refused(Refusal::Busy { retry_after }));
        }
        let response = answer(&shard, &exchange);
        exchange.respond(response);
    };
    let mut session = session(SessionOptions::default(), &shards);
    session.add_server(1, Mock(busy_twice));
    session.ask(queries(&library)).unwrap();
    let asked = asked.lock().unwrap();
    assert_eq!(asked.len(), 3);
    for [(before, first), (after, second)] in asked.array_windows() {
        assert!(*after - *before >= retry_after && first == second);
    }

    // A wait that would outlast the session's patience is not begun.
    let refusal = Refusal::Busy { retry_after: Duration::from_secs(3600) };
    let refused = refusal.clone();
    session.add_server(
        1,
        Mock(move |exchange: Exchange| exchange.fail(Failure::Refused(refused.clone()))),
    );
    session.ask(queries(&library)).unwrap_err();
    assert_eq!(session.records()[0].refusal, Some(refusal));
}

#[test]
fn a_connection_that_hangs_is_replaced() {
    let (library, shards) = store(1, 3);
    let mut session = session(SessionOptions::default(), &shards);
    let shard = shards[0].clone();
    let mut sent = 0;
    let mut kept = Vec::new();
    let hanging_on_the_second = move |exchange: Exchange| {
        sent += 1;
        if sent == 2 {
            return kept.push(exchange);
        }
        let response = answer(&shard, &exchange);
        exchange.respond(response);
    };
    session.add_server(1, Mock(hanging_on_the_second));
    session.ask(queries(&library)).unwrap();
    session.ask(queries(&library)).unwrap();
    assert_eq!(session.records()[0].connections, 2);
}

#[test]
fn a_cancelled_session_stops_waiting_and_can_be_asked_again() {
    let (library, shards) = store(1, 3);
    let mut session = session(SessionOptions::default(), &shards[..2]);
    let cancel = privmul::Cancel::default();
    session.set_cancel(cancel.clone());
    let mut kept = Vec::new();
    let cancel_and_stay_silent = move |exchange| {
        kept.push(exchange);
        cancel.cancel();
    };
    session.add_server(3, Mock(cancel_and_stay_silent));
    let error = session.ask(queries(&library)).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Cancelled(_)), "{error}");

    session.set_cancel(privmul::Cancel::default());
    session.add_server(3, InProcess::new(Server::new([shards[2].clone()])));
    assert_eq!(session.ask(queries(&library)).unwrap().used(), [1, 2, 3]);
}
