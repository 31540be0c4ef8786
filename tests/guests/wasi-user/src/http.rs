//! wasi:http.

use std::any::Any;
use std::cell::RefCell;

use wasip2::http::types::{Fields, OutgoingRequest};

use crate::WasiUser;
use crate::exchange::Exchange;
use crate::exports::test::wasi_user::http::{Guest, Hoard, Request, Response};

thread_local! {
    static EXCHANGES: RefCell<Vec<Option<Exchange>>> = RefCell::default();
}

fn with<T>(exchange: u32, step: impl FnOnce(&mut Exchange) -> T) -> T {
    EXCHANGES.with_borrow_mut(|all| step(all[exchange as usize].as_mut().unwrap()))
}

impl Guest for WasiUser {
    fn fetch(request: Request, length: u64) -> Result<Response, String> {
        let mut exchange = Exchange::begin(request)?;
        exchange.write(length)?;
        exchange.finish()?;
        exchange.read(u64::MAX)
    }

    fn get_text(url: String) -> Result<String, String> {
        let request = Request {
            method: "GET".into(),
            url,
            headers: Vec::new(),
            connect_ms: None,
            first_byte_ms: None,
            between_bytes_ms: None,
        };
        Ok(Self::fetch(request, 0)?.text)
    }

    fn begin(request: Request) -> Result<u32, String> {
        let exchange = Exchange::begin(request)?;
        EXCHANGES.with_borrow_mut(|all| {
            all.push(Some(exchange));
            Ok(all.len() as u32 - 1)
        })
    }

    fn write(exchange: u32, length: u64) -> Result<(), String> {
        with(exchange, |it| it.write(length))
    }

    fn finish(exchange: u32) -> Result<(), String> {
        with(exchange, Exchange::finish)
    }

    fn read(exchange: u32, length: u64) -> Result<Response, String> {
        with(exchange, |it| it.read(length))
    }

    fn abandon(exchange: u32) {
        EXCHANGES.with_borrow_mut(|all| all[exchange as usize] = None);
    }

    fn make_fields(way: Hoard, times: u32, keep: bool) {
        let large = [("x".to_owned(), vec![b'x'; 60_000])];
        let tiny: Vec<_> = (0..800).map(|n| (format!("{n}"), Vec::new())).collect();
        let (many, path) = (Fields::from_list(&tiny).unwrap(), "/".repeat(60_000));
        let mut kept = Vec::new();
        for _ in 0..times {
            let made: Box<dyn Any> = match way {
                Hoard::FromList => Box::new(Fields::from_list(&large).unwrap()),
                Hoard::Append => {
                    let fields = Fields::new();
                    fields.append("x", &large[0].1).unwrap();
                    Box::new(fields)
                }
                Hoard::Set => {
                    let fields = Fields::new();
                    fields.set("x", &[large[0].1.clone()]).unwrap();
                    Box::new(fields)
                }
                Hoard::Clone => Box::new(Fields::from_list(&large).unwrap().clone()),
                Hoard::TinyEntries => {
                    // A copy may share the host's memory until it is changed.
                    let fields = many.clone();
                    fields.append("x", b"x").unwrap();
                    Box::new(fields)
                }
                Hoard::Requests => {
                    Box::new(OutgoingRequest::new(Fields::from_list(&large).unwrap()))
                }
                Hoard::Emptied => {
                    let fields = Fields::new();
                    fields.set("x", &vec![Vec::new(); 800]).unwrap();
                    fields.delete("x").unwrap();
                    Box::new(fields)
                }
                Hoard::Paths => {
                    let request = OutgoingRequest::new(Fields::new());
                    request.set_path_with_query(Some(&path)).unwrap();
                    Box::new(request)
                }
            };
            if keep {
                kept.push(made);
            }
        }
    }
}
