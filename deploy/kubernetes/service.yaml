apiVersion: v1
kind: Service
metadata:
  name: voxmend
spec:
  selector: {app: voxmend}
  ports:
    - {name: http, port: 80, targetPort: http}
