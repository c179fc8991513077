//! Asks servers through a transport of its own: a TCP connection for each query.
//!
//! The servers here are threads on the loopback. Across a real network the links would need TLS,
//! since whoever reads them all sees every share. Run it with `cargo run --example transport`.

use std::error::Error;
use std::io;
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::thread;

use privmul::session::{Exchange, Session, SessionOptions, Transport};
use privmul::{Array, Options, Server, Store, StoreOptions};

/// The way to one server.
struct Tcp(SocketAddr);

impl Transport for Tcp {
    fn send(&mut self, exchange: Exchange) -> io::Result<()> {
        let address = self.0;
        // The session must not wait for any one server, so each exchange gets a thread.
        thread::Builder::new().spawn(move || match send_query(address, &exchange) {
            Ok(stream) => _ = exchange.read_response(stream),
            Err(error) => exchange.fail(error),
        })?;
        Ok(())
    }
}

fn send_query(address: SocketAddr, exchange: &Exchange) -> privmul::Result<TcpStream> {
    let stream = TcpStream::connect(address)?;
    exchange.query().write_to(&stream)?;
    stream.shutdown(Shutdown::Write)?;
    Ok(stream)
}

/// Starts a server on a free port.
fn listen(server: Server<'static>) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?;
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            if let Err(error) = server.serve(&stream, &stream, |error| eprintln!("{error}")) {
                eprintln!("{error}");
            }
        }
    });
    Ok(address)
}

fn main() -> Result<(), Box<dyn Error>> {
    let models = [("weights", Array::from_rows(&[[2, -1], [0, 3_i64]])?)];
    let (library, shards) = Store::new(StoreOptions::new(4, 1))?.in_memory(&models)?;

    let mut session = Session::new(SessionOptions::default());
    for (shard, number) in shards.into_iter().zip(1..) {
        // Server 2 has lost its shard.
        let server = if number == 2 { Server::new([]) } else { Server::new([shard]) };
        session.add_server(number, Tcp(listen(server)?));
    }

    let secret = Array::from_rows(&[[5, -7_i64]])?;
    let options = Options::default().check(true).stragglers(1);
    let verdict = session.ask(library.request(0, options).own(&secret)?)?;
    println!("the product is {:?}", verdict.product()?.array().to_rows());
    println!("it is from servers {:?}", verdict.used());
    Ok(())
}
