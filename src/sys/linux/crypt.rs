//! crypt(3), for the password hashes that only the system has. The library is looked for when it is
//! first needed, so that the program runs without it.

#![allow(unsafe_code, reason = "calls into the system's libcrypt")]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::sync::LazyLock;

type CryptRn = unsafe extern "C" fn(*const c_char, *const c_char, *mut c_void, c_int) -> *const c_char;

const RTLD_NOW: c_int = 2;
/// The size of libxcrypt's `struct crypt_data`.
const WORK_SIZE: usize = 32_768;

unsafe extern "C" {
    fn dlopen(name: *const c_char, flags: c_int) -> *mut c_void;
    fn dlsym(library: *mut c_void, name: *const c_char) -> Option<CryptRn>;
}

static CRYPT_RN: LazyLock<Option<CryptRn>> = LazyLock::new(|| {
    // SAFETY: the names end in a zero byte, the library stays loaded, and the symbol has this type.
    [c"libcrypt.so.1", c"libcrypt.so.2"].into_iter().find_map(|name| unsafe {
        let library = dlopen(name.as_ptr(), RTLD_NOW);
        if library.is_null() { None } else { dlsym(library, c"crypt_rn".as_ptr()) }
    })
});

/// The hash of `password` with the method and salt of `setting`. A static program never has one.
pub fn crypt(password: &[u8], setting: &str) -> Option<Vec<u8>> {
    let (crypt_rn, password, setting) =
        ((*CRYPT_RN)?, CString::new(password).ok()?, CString::new(setting).ok()?);
    let mut work = vec![0_u8; WORK_SIZE];
    // SAFETY: `work` is zeroed and as long as stated. The result is null, or a string within it.
    unsafe {
        let hash =
            crypt_rn(password.as_ptr(), setting.as_ptr(), work.as_mut_ptr().cast(), WORK_SIZE as c_int);
        (!hash.is_null()).then(|| CStr::from_ptr(hash).to_bytes().to_vec())
    }
}
