"""The switched codecs, and Krishnamurthy and Poor's filter for noisy symbols."""
