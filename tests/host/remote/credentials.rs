//! The credentials and certificates that tests' servers ask for.

use std::process::Command;
use std::time::{Duration, SystemTime};

use nkeys::KeyPair;
use serde_json::{Value, json};
use tempfile::{NamedTempFile, TempDir};

/// A NATS operator with one account.
pub struct Operator {
    operator: KeyPair,
    account: KeyPair,
}

impl Operator {
    pub fn new() -> Self {
        Self {
            operator: KeyPair::new_operator(),
            account: KeyPair::new_account(),
        }
    }

    /// For a server that admits only the account's users.
    pub fn config(&self) -> String {
        let Self { operator, account } = self;
        let limits = json!({ "subs": -1, "data": -1, "payload": -1, "conn": -1 });
        format!(
            "operator: \"{}\"\nresolver: MEMORY\nresolver_preload {{ {}: \"{}\" }}",
            jwt(
                operator,
                operator,
                0,
                json!({ "type": "operator", "version": 2 })
            ),
            account.public_key(),
            jwt(
                operator,
                account,
                0,
                json!({ "type": "account", "version": 2, "limits": limits })
            ),
        )
    }

    /// A new user's `.creds` file.
    pub fn credentials(&self, lifetime: Option<Duration>) -> NamedTempFile {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap();
        let expiry = lifetime.map_or(0, |lifetime| (now + lifetime).as_secs());
        let (user, file) = (KeyPair::new_user(), NamedTempFile::new().unwrap());
        let rights = json!({ "type": "user", "version": 2, "subs": -1, "data": -1, "payload": -1 });
        let block =
            |name, text| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n");
        let token = block("NATS USER JWT", jwt(&self.account, &user, expiry, rights));
        std::fs::write(
            &file,
            token + &block("USER NKEY SEED", user.seed().unwrap()),
        )
        .unwrap();
        file
    }
}

/// An `expiry` of zero means never.
fn jwt(issuer: &KeyPair, subject: &KeyPair, expiry: u64, nats: Value) -> String {
    let encode = |bytes: &[u8]| data_encoding::BASE64URL_NOPAD.encode(bytes);
    let (iss, sub) = (issuer.public_key(), subject.public_key());
    let claims = json!({ "iss": iss, "sub": sub, "iat": 1, "exp": expiry, "nats": nats });
    let signed = format!(
        "{}.{}",
        encode(br#"{"typ":"JWT","alg":"ed25519-nkey"}"#),
        encode(claims.to_string().as_bytes())
    );
    format!(
        "{signed}.{}",
        encode(&issuer.sign(signed.as_bytes()).unwrap())
    )
}

/// The paths of an authority's certificate, and of one that it has signed for both ends.
pub struct Certificates {
    pub authority: String,
    pub certificate: String,
    pub key: String,
    _folder: TempDir,
}

impl Certificates {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let openssl = |args: &str| {
            let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
            let made = Command::new("openssl")
                .args(new.split(' ').chain(args.split(' ')))
                .current_dir(&folder)
                .output()
                .expect("openssl is installed");
            assert!(
                made.status.success(),
                "{}",
                String::from_utf8_lossy(&made.stderr)
            );
        };
        openssl("-subj /CN=authority -keyout ca.key -out ca.pem");
        openssl(
            "-subj /CN=host -keyout host.key -out host.pem -CA ca.pem -CAkey ca.key \
             -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
        );
        let path = |name| format!("{}/{name}", folder.path().display());
        Self {
            authority: path("ca.pem"),
            certificate: path("host.pem"),
            key: path("host.key"),
            _folder: folder,
        }
    }

    /// For a server that asks for a client's certificate. `more` goes in its `tls` block.
    pub fn config(&self, more: &str) -> String {
        format!(
            "tls {{ cert_file: {:?}, key_file: {:?}, ca_file: {:?}, verify: true\n{more} }}",
            self.certificate, self.key, self.authority
        )
    }
}
