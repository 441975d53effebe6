//! Owners of `mtmd`'s objects.

use std::ffi::c_char;
use std::path::{Path, PathBuf};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use engine::{Demand, EngineError, NativeError, Need, Token};
use files::GgufRole;
use files::media::Media;
use parking_lot::Mutex;

use super::turns::{POLL_INTERVAL, in_turns, share_cores};
use crate::cores::Lane;
use crate::exit::keep_loading;
use crate::{
    BackendSettings, Device, Model, c_path, cores, guarded, shared, stop_calls_at_exit, sys,
    with_logged_cause,
};

unsafe extern "C" {
    fn llama_plugin_projector_bytes(
        path: *const c_char,
        params: *const sys::mtmd_context_params,
    ) -> usize;
}

/// A pointer, and the function that frees it.
struct Owned<T>(NonNull<T>, unsafe extern "C" fn(*mut T));

impl<T> Owned<T> {
    fn new(
        make: impl FnOnce() -> Result<*mut T, NativeError>,
        free: unsafe extern "C" fn(*mut T),
    ) -> Result<Self, NativeError> {
        with_logged_cause(|| make().map(NonNull::new)).map(|raw| Self(raw, free))
    }

    fn as_ptr(&self) -> *mut T {
        self.0.as_ptr()
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        let free = self.1;
        // SAFETY: this is the only owner.
        let _ = unsafe { guarded!(free(self.as_ptr())) };
    }
}

pub struct Mtmd {
    raw: Owned<sys::mtmd_context>,
    /// An encode leaves its output in the context.
    encoding: Mutex<()>,
    /// Set while an urgent encode waits for the running one.
    is_contended: Arc<AtomicBool>,
    core_policy: cores::Policy,
    pub model: Arc<Model>,
    pub path: PathBuf,
    /// Differs between projector files.
    pub file_key: String,
}

// SAFETY: only encoding changes the context, and that is locked.
unsafe impl Send for Mtmd {}
// SAFETY: as above.
unsafe impl Sync for Mtmd {}

/// mtmd takes the first local GPU, or none.
pub fn device_for(model: &Model) -> Option<Device> {
    let placement = &model.spec.placement;
    placement
        .local_gpus()
        .next()
        .filter(|_| !placement.uses_rpc())
}

fn params_for(model: &Model, backend: &BackendSettings) -> sys::mtmd_context_params {
    // SAFETY: the call has no preconditions.
    let mut params = unsafe { sys::mtmd_context_params_default() };
    params.use_gpu = device_for(model).is_some();
    params.print_timings = false;
    params.warmup = false;
    params.n_threads = cores::threads_or(backend.threads_batch, backend.threads()) as i32;
    params.progress_callback = Some(keep_loading);
    params.cb_eval = Some(share_cores);
    params.flash_attn_type = match backend.flash_attention {
        Some(true) => sys::LLAMA_FLASH_ATTN_TYPE_ENABLED,
        Some(false) => sys::LLAMA_FLASH_ATTN_TYPE_DISABLED,
        None => sys::LLAMA_FLASH_ATTN_TYPE_AUTO,
    };
    params
}

/// The memory that a projector takes for its largest input. 0 for a file that will not load.
pub fn peak_bytes(model: &Model, path: &Path, backend: &BackendSettings) -> u64 {
    let (Ok(file), Ok(name)) = (files::inspect_gguf(path, GgufRole::Projector), c_path(path))
    else {
        return 0;
    };
    let params = sys::mtmd_context_params {
        warmup: true,
        ..params_for(model, backend)
    };
    // SAFETY: both arguments outlive the call.
    let measured = unsafe {
        guarded!(llama_plugin_projector_bytes(
            name.as_ptr(),
            &raw const params
        ))
    };
    file.file_bytes.max(measured.unwrap_or(0) as u64)
}

impl Mtmd {
    pub fn load(
        model: &Arc<Model>,
        path: &Path,
        backend: &BackendSettings,
    ) -> Result<Self, EngineError> {
        files::inspect_gguf(path, GgufRole::Projector)?;
        let params = params_for(model, backend);
        let name = c_path(path)?;
        tracing::info!("loading {}", path.display());
        // SAFETY: the path outlives the call, and the projector will hold the model.
        let init = || unsafe {
            guarded!(sys::mtmd_init_from_file(
                name.as_ptr(),
                model.as_ptr().cast_const(),
                params
            ))
        };
        let mtmd = Self {
            raw: Owned::new(init, sys::mtmd_free)
                .map_err(|cause| EngineError::load(path, cause))?,
            encoding: Mutex::default(),
            is_contended: Arc::default(),
            core_policy: backend
                .core_policy(device_for(model).map_or(Lane::Cores, |_| Lane::Devices)),
            model: model.clone(),
            path: path.to_owned(),
            file_key: shared::lasting_file_key(path),
        };
        stop_calls_at_exit();
        if mtmd.sees() || mtmd.sample_rate().is_some() {
            Ok(mtmd)
        } else {
            Err(EngineError::load(
                path,
                "it encodes neither images nor audio",
            ))
        }
    }

    pub fn as_ptr(&self) -> *mut sys::mtmd_context {
        self.raw.as_ptr()
    }

    pub fn sees(&self) -> bool {
        // SAFETY: the projector is alive.
        unsafe { sys::mtmd_support_vision(self.as_ptr()) }
    }

    /// `None` without an audio encoder.
    pub fn sample_rate(&self) -> Option<u32> {
        // SAFETY: the projector is alive.
        u32::try_from(unsafe { sys::mtmd_get_audio_sample_rate(self.as_ptr()) }).ok()
    }

    /// The values in one cell's embedding.
    pub fn width(&self) -> usize {
        // SAFETY: the model is alive.
        unsafe { sys::llama_model_n_embd_inp(self.model.as_ptr()) as usize }
    }

    /// Whether the piece's cells all attend to each other.
    pub fn needs_one_batch(&self, piece: &Piece) -> Result<bool, NativeError> {
        // SAFETY: the projector and the piece are alive.
        unsafe {
            guarded!(sys::mtmd_decode_use_non_causal(
                self.as_ptr().cast_const(),
                piece.as_ptr()
            ))
        }
    }

    /// Preprocesses an item. Audio must be at [`Self::sample_rate`].
    pub fn cut(&self, media: &Media) -> Result<Vec<Piece>, NativeError> {
        let bitmap = || match media {
            Media::Image { width, height, rgb }
                if rgb.len() == *width as usize * *height as usize * 3 =>
            // SAFETY: the guard above checked the number of pixels, which mtmd copies.
            unsafe { guarded!(sys::mtmd_bitmap_init(*width, *height, rgb.as_ptr())) },
            Media::Image { .. } => Err(NativeError("the image's size and pixels disagree".into())),
            // SAFETY: mtmd copies that many samples.
            Media::Audio { samples, .. } => unsafe {
                guarded!(sys::mtmd_bitmap_init_from_audio(
                    samples.len(),
                    samples.as_ptr()
                ))
            },
        };
        let bitmap = Owned::new(bitmap, sys::mtmd_bitmap_free)?;
        // SAFETY: the call has no preconditions.
        let list = || unsafe { guarded!(sys::mtmd_input_chunks_init()) };
        let list = Owned::new(list, sys::mtmd_input_chunks_free)?;
        let part = sys::mtmd_input_part {
            text: std::ptr::null(),
            bitmap: bitmap.as_ptr(),
        };
        let parts = [&raw const part];
        // SAFETY: the list, the parts and the bitmap outlive the call.
        with_logged_cause(|| unsafe {
            let context = self.as_ptr().cast_const();
            guarded!(sys::mtmd_tokenize_from_parts(
                context,
                list.as_ptr(),
                parts.as_ptr(),
                parts.len(),
                false
            ))
            .map(|status| (status == 0).then_some(()))
        })?;
        // SAFETY: the list is alive.
        let count = unsafe { sys::mtmd_input_chunks_size(list.as_ptr()) };
        // SAFETY: the index is below the size of the list.
        let copy = |index| unsafe {
            guarded!(sys::mtmd_input_chunk_copy(sys::mtmd_input_chunks_get(
                list.as_ptr(),
                index
            )))
        };
        (0..count).map(|index| Piece::new(|| copy(index))).collect()
    }

    /// The embeddings of a piece that is not text, one row for each cell. `None` if nobody wants
    /// them any more, or if they were work ahead and an urgent encode came.
    pub fn encode(
        &self,
        piece: &Piece,
        demand: &Arc<Demand>,
    ) -> Option<Result<Vec<f32>, NativeError>> {
        let _alone = loop {
            match (self.encoding.try_lock_for(POLL_INTERVAL), demand.need()) {
                (_, Need::None) => return None,
                (Some(lock), _) => break lock,
                (None, Need::Urgent) => self.is_contended.store(true, Ordering::Relaxed),
                (None, Need::Background) => {}
            }
        };
        self.is_contended.store(false, Ordering::Relaxed);
        let (asked, is_contended) = (demand.clone(), self.is_contended.clone());
        let should_stop = move || match asked.need() {
            Need::None => true,
            Need::Background => is_contended.load(Ordering::Relaxed),
            Need::Urgent => false,
        };
        let asked = demand.clone();
        let policy = (self.core_policy).in_background(move || asked.need() == Need::Background);
        tracing::debug!("encoding {} cells of media", piece.cells);
        in_turns(&self.model.health, policy, should_stop, || {
            self.model.checked(self.compute(piece))
        })
    }

    fn compute(&self, piece: &Piece) -> Result<Vec<f32>, NativeError> {
        // SAFETY: the piece is alive, and the caller holds the lock on encoding.
        let output = with_logged_cause(|| unsafe {
            let status = guarded!(sys::mtmd_encode_chunk(self.as_ptr(), piece.as_ptr()))?;
            Ok(NonNull::new(sys::mtmd_get_output_embd(self.as_ptr())).filter(|_| status == 0))
        })?;
        // SAFETY: mtmd refuses to load a projector whose width is not the model's.
        Ok(
            unsafe { std::slice::from_raw_parts(output.as_ptr(), piece.cells * self.width()) }
                .to_vec(),
        )
    }
}

/// Text tokens, or a preprocessed part of an image or a clip.
pub struct Piece {
    raw: Owned<sys::mtmd_input_chunk>,
    pub cells: usize,
    pub positions: usize,
}

// SAFETY: a piece is plain data, which only encoding may change, under the projector's lock.
unsafe impl Send for Piece {}
// SAFETY: as above.
unsafe impl Sync for Piece {}

impl Piece {
    fn new(
        make: impl FnOnce() -> Result<*mut sys::mtmd_input_chunk, NativeError>,
    ) -> Result<Self, NativeError> {
        let raw = Owned::new(make, sys::mtmd_input_chunk_free)?;
        let chunk = raw.as_ptr().cast_const();
        Ok(Self {
            // SAFETY: the chunk is alive.
            cells: unsafe { guarded!(sys::mtmd_input_chunk_get_n_tokens(chunk)) }?,
            // SAFETY: the chunk is alive.
            positions: unsafe { guarded!(sys::mtmd_input_chunk_get_n_pos(chunk)) }? as usize,
            raw,
        })
    }

    pub fn as_ptr(&self) -> *const sys::mtmd_input_chunk {
        self.raw.as_ptr()
    }

    /// `None` unless the piece is text.
    pub fn tokens(&self) -> Option<Vec<Token>> {
        // SAFETY: the chunk is alive.
        if unsafe { sys::mtmd_input_chunk_get_type(self.as_ptr()) }
            != sys::MTMD_INPUT_CHUNK_TYPE_TEXT
        {
            return None;
        }
        let mut count = 0;
        let tokens =
            // SAFETY: the chunk is alive.
            unsafe { sys::mtmd_input_chunk_get_tokens_text(self.as_ptr(), &raw mut count) };
        Some(
            (0..count)
                // SAFETY: mtmd said that there are `count` tokens.
                .map(|index| unsafe { *tokens.add(index) })
                .collect(),
        )
    }

    /// The same shape, without the pixels or the spectrogram.
    pub fn outline(&self) -> Result<Self, NativeError> {
        // SAFETY: the chunk is alive.
        Self::new(|| unsafe { guarded!(sys::mtmd_input_chunk_get_placeholder(self.as_ptr())) })
    }
}
