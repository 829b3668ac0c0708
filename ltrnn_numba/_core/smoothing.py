"""EXPERIMENT"""
import numpy as np, math
from .._kernels.dense import multiply
from .._kernels.lanes import aligned

class Smoother:
    def __init__(self, n_keys, maps, scale):
        self.n_keys, self.maps, self.scale = n_keys, maps, scale
        self.mapsT=[np.ascontiguousarray(m.T) for m in maps]
        gain=np.ones(())
        for m in maps: gain=np.multiply.outer(gain,(m*m).sum(0))
        self.gain=gain.ravel()*(1 if scale is None else scale**2)
    def _go(self, x, maps):
        shape=x.shape; pre=self.n_keys
        for m in maps:
            y=x.reshape(pre,len(m),-1)
            if x.size==0: break
            x=multiply(m,y) if len(shape)==2 else (m@y if y.shape[2]>1 else y[:,:,0]@m.T)
            pre*=len(m)
        return x.reshape(shape)
    def _scale(self,x):
        if self.scale is None or not x.size: return x
        out=aligned(*x.shape)
        np.multiply(x.reshape(self.n_keys,len(self.scale),-1),self.scale[:,None],out=out.reshape(self.n_keys,len(self.scale),-1)); return out
    def expand(self,x): return self._go(self._scale(x),self.maps)
    def contract(self,x): return self._scale(self._go(x,self.mapsT))

class Prior:
    def __init__(self, maps=None, joint=None): self.maps=maps or {}; self.joint=joint
    def acts_on(self, layout, m): return m in self.maps
    def smoother(self, layout, modes, n_keys):
        if not modes: return None
        return Smoother(n_keys,[self.maps[m] for m in modes], self.joint(modes) if self.joint else None)
