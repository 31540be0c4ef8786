//! The handles and streams of calls that are written in WAVE.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::task::{Context, Poll};

use bindery_parcel::types::Type;
use bindery_parcel::{Parcel, display_wave};
use futures::Stream;
use parking_lot::Mutex;

use super::incoming::Items;
use super::invoke::HostHandle;
use crate::model::Result;

const BYTES_PER_LINE: usize = 32;

/// The handle that each `handle(N)` refers to, and the last N assigned.
#[derive(Default)]
pub(super) struct WaveHandles(Mutex<(BTreeMap<u32, HostHandle>, u32)>);

impl WaveHandles {
    pub fn get(&self, number: u32) -> Option<HostHandle> {
        self.0.lock().0.get(&number).cloned()
    }

    pub fn clear(&mut self) {
        self.0.get_mut().0.clear();
    }

    fn next_number(&self) -> u32 {
        let last = &mut self.0.lock().1;
        *last = last.wrapping_add(1);
        *last
    }

    fn keep(&self, number: u32, handle: &HostHandle) {
        let handles = &mut self.0.lock().0;
        handles.insert(number, handle.clone());
        // Forget the oldest, since a service could return any number of handles.
        if handles.len() > handle.operator.limits.handles {
            handles.pop_first();
        }
    }
}

/// A result as text, and then a line for each item of its streams and futures.
pub(super) struct WaveLines<'a> {
    handles: &'a WaveHandles,
    result: Option<String>,
    /// Each with the prefix of its lines.
    streams: Vec<(String, Items)>,
}

impl<'a> WaveLines<'a> {
    /// With `unwrap_ok`, the result is a `result` that holds `ok`, and only its payload is shown.
    pub fn new(
        handles: &'a WaveHandles,
        ty: Option<&Type>,
        result: &Parcel<HostHandle>,
        unwrap_ok: bool,
    ) -> Self {
        let mut lines = Self {
            handles,
            result: None,
            streams: Vec::new(),
        };
        let mut text = lines.display(ty, result);
        if unwrap_ok {
            let payload = text.strip_prefix("ok(").and_then(|it| it.strip_suffix(')'));
            text = payload.unwrap_or("()").to_owned();
        }
        match &mut lines.streams[..] {
            [(prefix, _)] if prefix.strip_suffix(": ") == Some(&text) => prefix.clear(),
            _ => lines.result = Some(text),
        }
        lines
    }

    /// The whole answer, if it has no streams.
    pub fn take_if_whole(&mut self) -> Option<String> {
        self.result.take_if(|_| self.streams.is_empty())
    }

    fn display(&mut self, ty: Option<&Type>, value: &Parcel<HostHandle>) -> String {
        display_wave(ty, value, &mut |handle| {
            let number = self.handles.next_number();
            match Items::of(handle) {
                // Any more are closed, since an endless stream could bring one in each item.
                Some(_) if self.streams.len() >= handle.operator.limits.handles => {}
                Some(items) => {
                    let prefix = format!("{}({number}): ", items.ty().kind().keyword());
                    self.streams.push((prefix, items));
                }
                None => self.handles.keep(number, handle),
            }
            number
        })
    }
}

impl Stream for WaveLines<'_> {
    type Item = Result<String>;

    fn size_hint(&self) -> (usize, Option<usize>) {
        let known = usize::from(self.result.is_some());
        (known, self.streams.is_empty().then_some(known))
    }

    /// Earlier streams come first, so that a future that tells how one ended comes after its items.
    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<Option<Result<String>>> {
        if let Some(result) = self.result.take() {
            return Poll::Ready(Some(Ok(result)));
        }
        let mut index = 0;
        while let Some((prefix, items)) = self.streams.get_mut(index) {
            let is_bytes = items.is_bytes();
            match items.poll_take(cx, if is_bytes { BYTES_PER_LINE } else { 1 }) {
                Poll::Pending => index += 1,
                Poll::Ready(None) => drop(self.streams.remove(index)),
                Poll::Ready(Some(item)) => {
                    let (prefix, ty) = (prefix.clone(), items.ty().clone());
                    return Poll::Ready(Some(item.map(|item| match is_bytes {
                        true => format!("{prefix}{:?}", item.as_bytes()),
                        false => prefix + &self.display(ty.payload(), &item),
                    })));
                }
            }
        }
        match self.streams.is_empty() {
            true => Poll::Ready(None),
            false => Poll::Pending,
        }
    }
}
