//! llama.cpp's `mtmd`: a projector, and the pieces that it cuts an image or a clip into.

use std::ffi::{c_char, c_int, c_void};
use std::path::Path;
use std::ptr::{NonNull, null_mut};
use std::sync::Arc;
use std::time::Duration;

use engine::{NativeError, Token};
use files::media::Media;
use parking_lot::{Mutex, MutexGuard};

use super::context_params::flash_attention;
use super::model_params::keep_loading;
use super::owned::Owned;
use super::{GraphWatcher, RawContext, RawModel, c_path, guarded, sys, with_logged_cause};

unsafe extern "C" {
    fn llama_plugin_projector_bytes(
        path: *const c_char,
        params: *const sys::mtmd_context_params,
    ) -> usize;
    safe fn llama_plugin_limit_tiles(per_edge: c_int);
}

pub struct ProjectorParams {
    pub use_gpu: bool,
    pub threads: usize,
    pub flash_attention: Option<bool>,
    /// Is called after each matrix product, where nearly all the time goes. False stops the encode.
    pub go_on: fn() -> bool,
}

impl ProjectorParams {
    /// The weights and the buffers for the largest input, from a dry run.
    pub fn peak_bytes(&self, path: &Path) -> Result<usize, NativeError> {
        let (path, params) = (c_path(path)?, self.raw(true));
        // SAFETY: both arguments outlive the call.
        unsafe {
            guarded!(llama_plugin_projector_bytes(
                path.as_ptr(),
                &raw const params
            ))
        }
    }

    fn raw(&self, warmup: bool) -> sys::mtmd_context_params {
        sys::mtmd_context_params {
            use_gpu: self.use_gpu,
            print_timings: false,
            warmup,
            n_threads: self.threads as i32,
            flash_attn_type: flash_attention(self.flash_attention),
            progress_callback: Some(keep_loading),
            cb_eval: Some(after_products),
            cb_eval_user_data: self.go_on as *mut c_void,
            // SAFETY: the call has no preconditions.
            ..unsafe { sys::mtmd_context_params_default() }
        }
    }
}

unsafe extern "C" fn after_products(
    node: *mut sys::ggml_tensor,
    ask: bool,
    go_on: *mut c_void,
) -> bool {
    // SAFETY: ggml passes a node of the running graph, and the function that the params gave it.
    unsafe {
        if ask {
            (*node).op == sys::GGML_OP_MUL_MAT
        } else {
            std::mem::transmute::<*mut c_void, fn() -> bool>(go_on)()
        }
    }
}

pub struct RawProjector {
    raw: Owned<sys::mtmd_context>,
    /// An encode leaves its output in the context.
    encoding: Mutex<()>,
    model: Arc<RawModel>,
}

// SAFETY: only encoding changes the context, and that is locked.
unsafe impl Send for RawProjector {}
// SAFETY: as above.
unsafe impl Sync for RawProjector {}

impl RawProjector {
    pub fn load(
        model: &Arc<RawModel>,
        path: &Path,
        params: &ProjectorParams,
    ) -> Result<Self, NativeError> {
        let (path, weights) = (c_path(path)?, model.as_ptr().cast_const());
        // SAFETY: the path outlives the call, and the projector holds the model.
        let load = || unsafe {
            guarded!(sys::mtmd_init_from_file(
                path.as_ptr(),
                weights,
                params.raw(false)
            ))
        };
        Ok(Self {
            raw: Owned::new(load, sys::mtmd_free)?,
            encoding: Mutex::default(),
            model: model.clone(),
        })
    }

    fn as_ptr(&self) -> *mut sys::mtmd_context {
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
        self.model.input_size()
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
        self.cut_in_tiles(media, None)
    }

    /// A projector that scales every image to the same number of tiles makes no more than `per_edge`
    /// of them. With 0, it makes only the overview.
    pub fn cut_in_tiles(
        &self,
        media: &Media,
        per_edge: Option<u8>,
    ) -> Result<Vec<Piece>, NativeError> {
        llama_plugin_limit_tiles(per_edge.map_or(-1, c_int::from));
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

    /// `None` if another encode lasts longer than `timeout`.
    pub fn reserve(&self, timeout: Duration) -> Option<Reserved<'_>> {
        Some(Reserved {
            _alone: self.encoding.try_lock_for(timeout)?,
            projector: self,
        })
    }

    /// Appends the cells of an encoded piece to a sequence, from `position` on.
    pub fn decode(
        &self,
        context: &mut RawContext,
        (outline, embeddings): (&Piece, &[f32]),
        (sequence, position): (usize, usize),
        watcher: Option<&mut dyn GraphWatcher>,
    ) -> Result<(), NativeError> {
        assert_eq!(
            embeddings.len(),
            outline.cells * context.handle.model.input_size()
        );
        let (limit, mut next_position) = (context.batch_limit(), 0);
        context.with_hooks(watcher, &|| false, |context| {
            // SAFETY: there is an embedding for each cell.
            with_logged_cause(|| unsafe {
                let status = guarded!(sys::mtmd_helper_decode_image_chunk(
                    self.as_ptr(),
                    context,
                    outline.as_ptr(),
                    // mtmd only reads them.
                    embeddings.as_ptr().cast_mut(),
                    position as sys::llama_pos,
                    sequence as sys::llama_seq_id,
                    limit as i32,
                    &raw mut next_position,
                    None,
                    null_mut()
                ))?;
                guarded!(sys::llama_synchronize(context))?;
                Ok((status == 0).then_some(()))
            })
        })
    }
}

/// The right to encode.
pub struct Reserved<'a> {
    projector: &'a RawProjector,
    _alone: MutexGuard<'a, ()>,
}

impl Reserved<'_> {
    /// One row for each cell of a piece that is not text.
    pub fn encode(&mut self, piece: &Piece) -> Result<Vec<f32>, NativeError> {
        let projector = self.projector.as_ptr();
        // SAFETY: the piece is alive, and the lock on encoding is held.
        let output = with_logged_cause(|| unsafe {
            let status = guarded!(sys::mtmd_encode_chunk(projector, piece.as_ptr()))?;
            Ok(NonNull::new(sys::mtmd_get_output_embd(projector)).filter(|_| status == 0))
        })?;
        let count = piece.cells * self.projector.width();
        // SAFETY: mtmd refuses to load a projector whose width is not the model's.
        Ok(unsafe { std::slice::from_raw_parts(output.as_ptr(), count) }.to_vec())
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

    fn as_ptr(&self) -> *const sys::mtmd_input_chunk {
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
