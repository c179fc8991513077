//! Sharing a loop between threads. They take its items in order, each under a lock, so an item
//! should be a sizeable piece of work.
//!
//! Every parallel loop comes here, so rayon's generic code is compiled once and not for each.

use std::sync::{Mutex, PoisonError};

/// Gives the error of the first item that fails. Each thread has a scratch value of its own.
pub fn try_with_scratch<T, S: Default, E: Send>(
    items: impl Iterator<Item = T> + Send,
    each: impl Fn(&mut S, T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    let threads = rayon::current_num_threads().min(items.size_hint().1.unwrap_or(usize::MAX));
    let shared = Mutex::new((items.enumerate(), None::<(usize, E)>));
    let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
    let next = || Some(lock()).filter(|shared| shared.1.is_none())?.0.next();
    run_on(threads, &|| {
        let mut scratch = S::default();
        let mut work = |(index, item)| Some((index, each(&mut scratch, item).err()?));
        if let Some(own) = std::iter::from_fn(next).find_map(&mut work) {
            let first = &mut lock().1;
            *first = first.take().filter(|other| other.0 < own.0).or(Some(own));
        }
    });
    lock().1.take().map_or(Ok(()), |(_, error)| Err(error))
}

pub fn try_each<T, E: Send>(
    items: impl Iterator<Item = T> + Send,
    each: impl Fn(T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    try_with_scratch(items, |(), item| each(item))
}

pub fn each<T>(items: impl Iterator<Item = T> + Send, each: impl Fn(T) + Sync) {
    let Ok(()) = try_each::<_, std::convert::Infallible>(items, |item| Ok(item).map(&each));
}

pub fn map<T: Send, R: Send>(items: impl Iterator<Item = T>, f: impl Fn(T) -> R + Sync) -> Vec<R> {
    let mut places = Vec::from_iter(items.map(|item| (Some(item), None)));
    each(places.iter_mut(), |(item, result)| *result = item.take().map(&f));
    places.into_iter().filter_map(|(_, result)| result).collect()
}

fn run_on(threads: usize, work: &(dyn Fn() + Sync)) {
    match threads / 2 {
        0 => work(),
        half => _ = rayon::join(|| run_on(half, work), || run_on(threads - half, work)),
    }
}
