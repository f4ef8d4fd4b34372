"""A script that runs in each page before the page's own."""

# Listens where the loudspeaker would, and keeps the downloads and whatever goes wrong.
PROBES = """
const join = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target) {
  const isLast = target instanceof AudioDestinationNode;
  if (isLast) join.call(this, (window.tap = new AnalyserNode(this.context, { fftSize: 32768 })));
  return join.call(this, target);
};
window.loudest = (x = new Float32Array(32768)) => (window.tap?.getFloatTimeDomainData(x), Math.max(...x));
const makeAddress = URL.createObjectURL;
URL.createObjectURL = (blob) => makeAddress((window.lastBlob = blob));
HTMLAnchorElement.prototype.click = () => {};
window.complaints = [];
for (const kind of ["error", "unhandledrejection", "securitypolicyviolation"]) {
  addEventListener(kind, (event) => complaints.push(String(event.message ?? event.reason ?? event.blockedURI)));
}
"""
