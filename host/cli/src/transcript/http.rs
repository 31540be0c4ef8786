//! The command `request`, and the lines of its answer.

use http::header::{HOST, HeaderName, HeaderValue};
use http::{Request, Response, Uri};

use super::Result;
use super::words::Words;

/// How much of a body is shown.
pub const MAX_BODY_BYTES: usize = 64 * 1024;

/// `METHOD PATH [HEADER=VALUE]... [BODY]`.
pub fn parse(words: &mut Words) -> Result<Request<String>> {
    let mut request = Request::new(String::new());
    let (method, path) = (words.require("the method")?, words.require("the path")?);
    let is_method = method.text.bytes().all(|it| it.is_ascii_uppercase());
    *request.method_mut() = (method.text.parse().ok().filter(|_| is_method)).ok_or_else(|| {
        method.problem(
            "this is not a method",
            "write one in capitals, such as GET or POST",
        )
    })?;
    *request.uri_mut() = (path
        .text
        .parse::<Uri>()
        .ok()
        .filter(|_| path.text.starts_with('/')))
    .ok_or_else(|| {
        path.problem(
            "this is not a path",
            "begin it with `/`, and write a space as %20",
        )
    })?;
    while let Some(word) = words.next_if(|it| it.option().is_some())? {
        let (name, value) = word.option().unwrap_or_default();
        let (Ok(name), Ok(value)) = (name.parse::<HeaderName>(), value.parse()) else {
            return Err(word.problem(
                "this is not a header",
                "if it is the body, put all of it in quotes",
            ));
        };
        (request.headers_mut().try_append(name, value))
            .map_err(|_| word.problem("there are too many headers", "send fewer"))?;
    }
    if !request.headers().contains_key(HOST) {
        let _ = (request.headers_mut()).try_insert(HOST, HeaderValue::from_static("localhost"));
    }
    *request.body_mut() = words.next()?.map(|it| it.text).unwrap_or_default();
    match words.next()? {
        Some(word) => Err(word.problem("the body is one word", "put all of it in quotes")),
        None => Ok(request),
    }
}

/// The status, each header and then each line of the body. Users' transcripts contain this wording.
pub fn lines(response: &Response<(Vec<u8>, bool)>) -> Vec<String> {
    let (body, has_failed) = response.body();
    let (body, rest) = body.split_at(body.len().min(MAX_BODY_BYTES));
    let mut lines = vec![response.status().as_u16().to_string()];
    let headers = response.headers().iter();
    let text = String::from_utf8_lossy;
    lines.extend(headers.map(|(name, value)| format!("{name}: {}", text(value.as_bytes()))));
    lines[1..].sort_by(|a, b| a.split(':').next().cmp(&b.split(':').next()));
    lines.extend(
        text(body)
            .lines()
            .map(|it| format!("| {it}").trim_end().to_owned()),
    );
    lines.extend((!rest.is_empty()).then(|| "and more".into()));
    lines.extend(has_failed.then(|| "error: incomplete".into()));
    lines
}
