//! The keys of one version of a library, which BLAKE3 derives from the owner's key and a salt.

use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{ChaCha20Poly1305, KeyInit, Nonce};
use zeroize::Zeroizing;

use super::key::random_bytes;
use super::{SecretError, SecretKey};
use crate::field::NoRandomness;

/// Each derived key has its own context. They are part of the format.
const FOR_CHECK: &str = "privmul secret library 1 key check";
const FOR_MANIFEST: &str = "privmul secret library 1 manifest";
const FOR_PADS: &str = "privmul secret library 1 pads";
const FOR_IDS: &str = "privmul secret library 1 ids";

pub type DerivedKey = Zeroizing<[u8; 32]>;

/// What is public of a version's keys.
#[derive(Clone, PartialEq)]
pub struct Lock {
    pub salt: [u8; 32],
    /// Tells a wrong key from a changed manifest. It differs with the salt, so it links no libraries.
    pub key_check: [u8; 32],
}

/// A clone shares the owner's key. The others are derived when they are used.
#[derive(Clone)]
pub struct VersionKeys {
    pub owner: SecretKey,
    pub lock: Lock,
}

impl PartialEq for VersionKeys {
    fn eq(&self, other: &Self) -> bool {
        self.lock == other.lock
    }
}

impl VersionKeys {
    /// With a new salt. Two versions with one salt would show their difference, so write only one with it.
    pub fn fresh(owner: &SecretKey) -> Result<Self, NoRandomness> {
        let mut lock = Lock { salt: [0; 32], key_check: [0; 32] };
        random_bytes(&mut lock.salt)?;
        let mut keys = Self { owner: owner.clone(), lock };
        keys.lock.key_check = *keys.derive(FOR_CHECK);
        Ok(keys)
    }

    pub fn open(owner: &SecretKey, lock: &Lock) -> Result<Self, SecretError> {
        let keys = Self { owner: owner.clone(), lock: lock.clone() };
        // Hashes are compared in constant time.
        if blake3::Hash::from(*keys.derive(FOR_CHECK)) != lock.key_check {
            return Err(SecretError::WrongKey);
        }
        Ok(keys)
    }

    fn derive(&self, context: &str) -> DerivedKey {
        let mut hasher = Zeroizing::new(blake3::Hasher::new_derive_key(context));
        hasher.update(self.owner.bytes()).update(&self.lock.salt);
        Zeroizing::new(hasher.finalize().into())
    }

    pub fn for_ids(&self) -> DerivedKey {
        self.derive(FOR_IDS)
    }

    pub(super) fn for_pads(&self) -> DerivedKey {
        self.derive(FOR_PADS)
    }

    /// It seals one manifest only, so the nonce can be zero.
    fn cipher(&self) -> ChaCha20Poly1305 {
        ChaCha20Poly1305::new((&*self.derive(FOR_MANIFEST)).into())
    }

    /// Encrypts `secret`, and authenticates `clear` with it.
    pub fn seal(&self, secret: &[u8], clear: &[u8]) -> Vec<u8> {
        let sealed = self.cipher().encrypt(&Nonce::default(), Payload { msg: secret, aad: clear });
        sealed.expect("a manifest is far shorter than the cipher's limit")
    }

    pub fn unseal(&self, ciphertext: &[u8], clear: &[u8]) -> Result<Vec<u8>, SecretError> {
        let payload = Payload { msg: ciphertext, aad: clear };
        self.cipher().decrypt(&Nonce::default(), payload).map_err(|_| SecretError::Changed)
    }
}
