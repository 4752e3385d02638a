//! An object store on loopback with one bucket, `bank`. It lists as S3 does, and gets and puts as
//! all three clouds do.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

pub type Objects = BTreeMap<String, Vec<u8>>;

pub struct StoreMock {
    pub address: String,
    heads: Arc<Mutex<Vec<String>>>,
}

impl StoreMock {
    /// It refuses a request whose `authorization` header has `wrong` in it.
    pub fn start(mut objects: Objects) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock =
            Self { address: listener.local_addr().unwrap().to_string(), heads: Arc::default() };
        let heads = mock.heads.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                answer(&stream, &mut objects, &heads);
            }
        });
        mock
    }

    pub fn endpoint(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The first line and the headers of each request since the last call.
    pub fn take_requests(&self) -> Vec<String> {
        std::mem::take(&mut self.heads.lock().unwrap())
    }
}

fn listing(objects: &Objects, prefix: &str, after: &str) -> Vec<u8> {
    let mut text = "<ListBucketResult>".to_owned();
    for (key, bytes) in
        objects.iter().filter(|object| object.0.starts_with(prefix) && **object.0 > *after)
    {
        let (size, date) = (bytes.len(), "<LastModified>2026-01-01T00:00:00Z</LastModified>");
        text += &format!("<Contents><Key>{key}</Key><Size>{size}</Size>{date}</Contents>");
    }
    (text + "</ListBucketResult>").into_bytes()
}

fn answer(mut stream: &TcpStream, objects: &mut Objects, heads: &Mutex<Vec<String>>) {
    let mut reader = BufReader::new(stream);
    let lines = reader.by_ref().lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    // A command that fails drops the requests that it has under way.
    let Some((method, target)) = head.first().and_then(|line| line.split_once(' ')) else { return };
    heads.lock().unwrap().push(head.join("\n"));
    let header =
        |name: &str| head.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
    let url =
        url::Url::parse(&format!("http://mock{}", target.trim_end_matches(" HTTP/1.1"))).unwrap();
    let key = url.path().trim_start_matches("/bank").trim_start_matches('/');
    let key = key.replace("%3D", "=").replace("%2E", ".");
    let range = header("range").and_then(|range| range.strip_prefix("bytes=")?.split_once('-'));
    let signature = header("authorization").unwrap_or_default();
    let mut extra = String::new();
    let (status, body) = match (method, objects.get(&key), range) {
        // S3 quotes the key that it refuses.
        _ if signature.contains("wrong") => {
            (403, format!("<Error><Code>InvalidAccessKeyId</Code>{signature}</Error>").into_bytes())
        }
        ("PUT", ..) if url.path().starts_with("/bank/") => {
            let mut body = vec![0; header("content-length").unwrap().parse().unwrap()];
            reader.read_exact(&mut body).unwrap();
            objects.insert(key, body);
            (200, Vec::new())
        }
        _ if key.is_empty() => {
            let query =
                |name: &str| url.query_pairs().find(|it| it.0 == name).unwrap_or_default().1;
            (200, listing(objects, &query("prefix"), &query("start-after")))
        }
        (_, None, _) => (404, Vec::new()),
        (_, Some(bytes), None) => (200, bytes.clone()),
        (_, Some(bytes), Some((first, last))) => {
            extra = format!("Content-Range: bytes {first}-{last}/{}\r\n", bytes.len());
            (206, bytes[first.parse().unwrap()..=last.parse().unwrap()].to_vec())
        }
    };
    let fixed = "ETag: \"1\"\r\nLast-Modified: Thu, 01 Jan 2026 00:00:00 GMT\r\nConnection: close";
    let length = body.len();
    let head =
        format!("HTTP/1.1 {status} Mock\r\nContent-Length: {length}\r\n{extra}{fixed}\r\n\r\n");
    let body = if method == "HEAD" { &[] } else { &body[..] };
    drop(stream.write_all(&[head.as_bytes(), body].concat()));
}
