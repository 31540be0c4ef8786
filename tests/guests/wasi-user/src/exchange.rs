//! One request and its response, a step at a time.

use wasip2::http::outgoing_handler::handle;
use wasip2::http::types::{
    Fields, FutureIncomingResponse, IncomingBody, IncomingResponse, Method, OutgoingBody,
    OutgoingRequest, RequestOptions, Scheme, http_error_code,
};
use wasip2::io::streams::{InputStream, OutputStream, StreamError};

use crate::case;
use crate::exports::test::wasi_user::http::{Request, Response};

/// Its length is prime, so that a lost or repeated chunk shows.
const PATTERN: &[u8] = b"0123456789abcdefghijklmnopqrstuvwxyz ";
const CHUNK: u64 = 64 << 10;

fn pattern(offset: u64, length: usize) -> Vec<u8> {
    let start = (offset % PATTERN.len() as u64) as usize;
    PATTERN.repeat(length / PATTERN.len() + 2)[start..][..length].into()
}

/// Children come before their parents, which must outlive them.
pub struct Exchange {
    upload: Option<(OutputStream, OutgoingBody)>,
    written: u64,
    download: Option<(InputStream, IncomingBody, IncomingResponse)>,
    read: u64,
    future: FutureIncomingResponse,
}

impl Exchange {
    pub fn begin(request: Request) -> Result<Self, String> {
        let headers = Fields::new();
        for (name, value) in &request.headers {
            headers.append(name, value.as_bytes()).map_err(case)?;
        }
        let (scheme, rest) = request.url.split_once("://").unwrap();
        let (authority, path) = rest.split_at(rest.find('/').unwrap());
        let scheme = match scheme {
            "http" => Scheme::Http,
            "https" => Scheme::Https,
            other => Scheme::Other(other.into()),
        };
        let outgoing = OutgoingRequest::new(headers);
        outgoing
            .set_method(&Method::Other(request.method))
            .and(outgoing.set_scheme(Some(&scheme)))
            .and(outgoing.set_authority(Some(authority)))
            .and(outgoing.set_path_with_query(Some(path)))
            .map_err(|()| "Malformed")?;

        let options = RequestOptions::new();
        let nanoseconds = |time: Option<u64>| time.map(|ms| ms * 1_000_000);
        options
            .set_connect_timeout(nanoseconds(request.connect_ms))
            .and(options.set_first_byte_timeout(nanoseconds(request.first_byte_ms)))
            .and(options.set_between_bytes_timeout(nanoseconds(request.between_bytes_ms)))
            .unwrap();

        let body = outgoing.body().unwrap();
        Ok(Self {
            future: handle(outgoing, Some(options)).map_err(case)?,
            upload: Some((body.write().unwrap(), body)),
            written: 0,
            download: None,
            read: 0,
        })
    }

    pub fn write(&mut self, length: u64) -> Result<(), String> {
        let (stream, _) = self.upload.as_ref().unwrap();
        let end = self.written + length;
        // Like wstd, it asks for room even when it has nothing to write.
        loop {
            stream.subscribe().block();
            let room = stream.check_write().map_err(|it| self.why_not_sent(it))?;
            let count = room.min(CHUNK).min(end - self.written);
            let chunk = pattern(self.written, count as usize);
            stream.write(&chunk).map_err(|it| self.why_not_sent(it))?;
            self.written += count;
            if self.written == end {
                return Ok(());
            }
        }
    }

    /// An upload that is merely closed leaves the reason to the response.
    fn why_not_sent(&self, error: StreamError) -> String {
        self.future.subscribe().block();
        match self.future.get() {
            Some(Ok(Err(code))) => case(code),
            _ => stream_error(error),
        }
    }

    pub fn finish(&mut self) -> Result<(), String> {
        let (stream, body) = self.upload.take().unwrap();
        drop(stream);
        OutgoingBody::finish(body, None).map_err(case)
    }

    pub fn read(&mut self, length: u64) -> Result<Response, String> {
        if self.download.is_none() {
            self.future.subscribe().block();
            let head = self.future.get().unwrap().unwrap().map_err(case)?;
            let body = head.consume().unwrap();
            self.download = Some((body.stream().unwrap(), body, head));
        }
        let (stream, _, head) = self.download.as_ref().unwrap();
        let headers = head.headers().entries().into_iter();
        let mut response = Response {
            status: head.status(),
            headers: headers
                .map(|(name, value)| (name, String::from_utf8(value).unwrap()))
                .collect(),
            text: String::new(),
            length: 0,
            is_pattern: true,
        };
        while response.length < length {
            let chunk = match stream.blocking_read(CHUNK.min(length - response.length)) {
                Ok(chunk) => chunk,
                Err(StreamError::Closed) => break,
                Err(error) => return Err(stream_error(error)),
            };
            let shown = chunk.iter().take(100 - response.text.len());
            response.text.extend(shown.map(|&byte| char::from(byte)));
            response.is_pattern &= chunk == pattern(self.read, chunk.len());
            response.length += chunk.len() as u64;
            self.read += chunk.len() as u64;
        }
        Ok(response)
    }
}

fn stream_error(error: StreamError) -> String {
    match error {
        StreamError::Closed => "Closed".into(),
        StreamError::LastOperationFailed(error) => match http_error_code(&error) {
            Some(code) => case(code),
            None => format!("no error code: {}", error.to_debug_string()),
        },
    }
}
