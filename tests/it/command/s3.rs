//! `s3://`, against a mock on loopback. The command gets no environment but the mock's address
//! and test keys, so it asks no other address.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use super::{Desk, succeed};

type Objects = BTreeMap<String, Vec<u8>>;

/// Answers one request: list, head, get (with a range) or put.
fn answer(stream: TcpStream, objects: &mut Objects) {
    let mut reader = BufReader::new(&stream);
    let head: Vec<String> =
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let header =
        |name: &str| head.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
    // A command that fails drops the requests that it has under way.
    let Some(request) = head.first() else { return };
    let [method, target, _] = request.split(' ').collect::<Vec<_>>()[..] else {
        panic!("{head:?}")
    };
    let url = url::Url::parse(&format!("http://mock{target}")).unwrap();
    let key = url.path().trim_start_matches("/bank").trim_start_matches('/').replace("%3D", "=");
    let prefix = url
        .query_pairs()
        .find(|pair| pair.0 == "prefix")
        .map(|pair| pair.1.into_owned())
        .unwrap_or_default();
    let mut extra = String::new();
    let (status, body) = match (method, objects.get(&key)) {
        _ if !header("authorization")
            .is_some_and(|signed| signed.contains("Credential=test-key/")) =>
        {
            (403, Vec::new())
        }
        ("PUT", _) => {
            let mut body = vec![0; header("content-length").unwrap().parse().unwrap()];
            reader.read_exact(&mut body).unwrap();
            objects.insert(key, body);
            (200, Vec::new())
        }
        _ if key.is_empty() => {
            let entry = |(key, bytes): (&String, &Vec<u8>)| {
                format!(
                    "<Contents><Key>{key}</Key><Size>{}</Size><LastModified>2026-01-01T00:00:00Z</LastModified></Contents>",
                    bytes.len()
                )
            };
            let entries: String =
                objects.iter().filter(|object| object.0.starts_with(&prefix)).map(entry).collect();
            (200, format!("<ListBucketResult>{entries}</ListBucketResult>").into_bytes())
        }
        (_, None) => (404, Vec::new()),
        (_, Some(bytes)) => {
            match header("range").and_then(|range| range.strip_prefix("bytes=")?.split_once('-')) {
                Some((first, last)) => {
                    extra = format!("Content-Range: bytes {first}-{last}/{}\r\n", bytes.len());
                    (206, bytes[first.parse().unwrap()..=last.parse().unwrap()].to_vec())
                }
                None => (200, bytes.clone()),
            }
        }
    };
    let fixed = "ETag: \"1\"\r\nLast-Modified: Thu, 01 Jan 2026 00:00:00 GMT\r\nConnection: close";
    let head = format!(
        "HTTP/1.1 {status} Mock\r\nContent-Length: {}\r\n{extra}{fixed}\r\n\r\n",
        body.len()
    );
    let body = if method == "HEAD" { &[] } else { &body[..] };
    drop((&stream).write_all(&[head.as_bytes(), body].concat()));
}

#[test]
fn tables_are_written_to_and_read_from_s3() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    let mut objects = Objects::from([
        ("book/_SUCCESS".to_owned(), Vec::new()),
        ("lake/delta/_delta_log/0.json".to_owned(), b"{}".to_vec()),
        ("lake/delta/y=1/a.parquet".to_owned(), b"PAR1".to_vec()),
        ("lake/ice/data/a.parquet".to_owned(), b"PAR1".to_vec()),
        ("lake/ice/metadata/v1.metadata.json".to_owned(), b"{}".to_vec()),
        ("plain.csv".to_owned(), b"x;y\n1,5;2\n".to_vec()),
    ]);
    thread::spawn(move || {
        listener.incoming().take(500).for_each(|stream| answer(stream.unwrap(), &mut objects))
    });

    let desk = Desk::new();
    let on_mock = |key: &str, arguments: &[&str]| {
        let mut command = desk.command(&[&["--format", "csv"], arguments].concat());
        let settings =
            [("AWS_ENDPOINT", &*endpoint), ("AWS_ALLOW_HTTP", "true"), ("AWS_REGION", "eu-west-1")];
        command
            .envs(settings)
            .envs([("AWS_ACCESS_KEY_ID", key), ("AWS_SECRET_ACCESS_KEY", "test-secret")]);
        command
    };
    let run = |arguments: &[&str]| succeed(&mut on_mock("test-key", arguments));
    run(&[
        "-c",
        "COPY (SELECT * FROM synthetic_loans(3000)) TO 's3://bank/book/' STORED AS PARQUET PARTITIONED BY (segment)",
    ]);
    let query = |table: &str| {
        format!("SELECT segment, gini(bureau, bad) AS gini FROM {table} GROUP BY 1 ORDER BY 1")
    };
    let expected = run(&["-c", &query("synthetic_loans(3000)")]);
    for path in ["s3://bank/book", "s3://bank/book/", "s3://bank/book/*/*.parquet"] {
        assert_eq!(run(&["-t", &format!("t={path}"), "-c", &query("t")]), expected, "{path}");
    }
    assert_eq!(run(&["-t", "t=s3://bank/plain.csv", "-c", "SELECT x + y AS z FROM t"]), "z\n3.5\n");
    let tables = [
        ("lake", "s3://bank/lake/delta is a Delta Lake table"),
        ("lake/delta/y=1/", "Delta Lake"),
        ("lake/delta/y=1/a.parquet", "Delta Lake"),
        ("lake/i*/data/*.parquet", "Iceberg"),
        ("lake/ice/data", "Iceberg"),
    ];
    for (path, words) in tables {
        let output = on_mock("test-key", &["-t", &format!("t=s3://bank/{path}")]).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains(words), "{path}");
    }
    for (key, path) in [("test-key", "s3://bank/none/"), ("wrong-key", "s3://bank/book/")] {
        let output = on_mock(key, &["-t", &format!("t={path}")]).output().unwrap();
        assert!(
            output.status.code() == Some(1)
                && String::from_utf8_lossy(&output.stderr).contains(path)
        );
    }
}
